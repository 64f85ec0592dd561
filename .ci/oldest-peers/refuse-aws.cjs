// An old AWS SDK that misses the specs' endpoint would send their requests to Amazon.
const { Socket } = require('node:net');

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...args) {
  const { host } = Object([args[0]].flat()[0]);
  if (/\.amazonaws\.com$|^169\.254\./.test(host)) throw new Error(`A spec tried to reach ${host}.`);
  return connect.apply(this, args);
};
