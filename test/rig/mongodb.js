// As much of a MongoDB server as the driver needs to connect, and to log in with a certificate.
const { BSON } = require('mongodb');
const { serveTls } = require('./servers');

const [opReply, opQuery, opMsg] = [1, 2004, 2013];
const headerSize = 16;
const int32s = (...values) => Buffer.from(Int32Array.from(values).buffer);
const standalone = { ok: 1, ismaster: true, minWireVersion: 0, maxWireVersion: 25 };

/** The driver's first command on a connection is an OP_QUERY, and the others are OP_MSG. */
function commandIn(message) {
  const isQuery = message.readInt32LE(12) === opQuery;
  // A query has flags, a collection's name and two counts first. A message has flags and a kind.
  const start = isQuery ? message.indexOf(0, headerSize + 4) + 9 : headerSize + 5;
  return BSON.deserialize(message.subarray(start, start + message.readInt32LE(start)));
}

function replyTo(message) {
  const isQuery = message.readInt32LE(12) === opQuery;
  const prefix = isQuery ? int32s(0, 0, 0, 0, 1) : Buffer.alloc(5);
  const body = Buffer.concat([prefix, BSON.serialize(standalone)]);
  const requestId = message.readInt32LE(4);
  const header = int32s(headerSize + body.length, 0, requestId, isQuery ? opReply : opMsg);
  return Buffer.concat([header, body]);
}

/** Answers every command with success. `logins` has the mechanism and the certificate's name of each. */
async function serveMongodb(chain, options) {
  const logins = [];
  const onSocket = (socket) => {
    socket.on('end', () => socket.end());
    // The driver waits for each answer, so each chunk is one message.
    socket.on('data', (message) => {
      const { authenticate, mechanism } = commandIn(message);
      if (authenticate) logins.push([mechanism, socket.getPeerCertificate().subject.CN]);
      socket.write(replyTo(message));
    });
  };
  return { logins, port: (await serveTls(chain, onSocket, options)).port };
}

module.exports = { serveMongodb };
