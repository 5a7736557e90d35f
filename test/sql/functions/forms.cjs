module.exports = (...args) => args.map((arg) => `${arg === null ? 'null' : typeof arg} ${arg?.x ?? arg}`);
module.exports.returns = 'ARRAY<STRING>';
