// Wine 8 fails a connect() once a TCP keep-alive delay is set, and fetch and npm always set one.
// Wine 10 does not.
if (Number(process.env.WINE_MAJOR) < 10) {
  require('node:net').Socket.prototype.setKeepAlive = function () {
    return this;
  };
}
