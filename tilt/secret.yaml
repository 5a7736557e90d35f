# Tilt renders the chart without asking the cluster, so generated secrets would change at each render.
apiVersion: v1
kind: Secret
metadata:
  name: millrace-dev
stringData:
  admin-password: admin
  node-password: node
  route-password: route
  system-password: system
  http-token: token
