# From the top of the checkout: docker build --file services/node/Dockerfile --tag millrace:0.1.0 .
ARG NODE_VERSION=22

# The locked dependencies. A native module that has no prebuilt binary is compiled here.
FROM node:${NODE_VERSION}-trixie AS modules
WORKDIR /modules
COPY package.json package-lock.json ./
RUN npm pkg delete scripts workspaces \
 && JOBS=max npm ci --omit=dev --no-audit --no-fund \
 && rm -rf node_modules/roaring/build node_modules/roaring/submodules node_modules/node-gyp \
    node_modules/zstd-napi/deps node_modules/zstd-napi/build/Release/obj.target \
 && node -e "for (const name of ['lmdb', 'roaring', 'zstd-napi', 'lz4-napi', '@duckdb/node-api']) require(name)"

# The package, as `npm pack` makes it.
FROM node:${NODE_VERSION}-trixie AS package
WORKDIR /source
COPY . .
RUN npm pack --silent \
 && tar -xzf millrace-*.tgz \
 && mkdir package/bin \
 && ln -s ../services/cli/bin/millrace.js package/bin/millrace

FROM node:${NODE_VERSION}-trixie-slim
# Tilt sets this to the user, so that it can replace files in a running container.
ARG CODE_OWNER=0:0
WORKDIR /opt/millrace
COPY --from=modules /modules/node_modules node_modules
COPY --from=package --chown=${CODE_OWNER} /source/package .
ENV PATH=/opt/millrace/bin:$PATH NODE_ENV=production NODE_OPTIONS=--max-semi-space-size=32
WORKDIR /home/node
USER 1000:1000
EXPOSE 8420
ENTRYPOINT ["millrace"]
CMD ["node", "--data", "data", "--http-host", "0.0.0.0", "--http-port", "8420"]
