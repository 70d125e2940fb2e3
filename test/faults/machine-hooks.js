// Preloaded into a cluster's processes by machine-faults.ts. The file FAULTS_FILE says whose disk hangs, and who cannot
// reach which ports. Only Node's own modules are touched, so this works on any build.
const fs = require('node:fs');
const net = require('node:net');

const id = process.argv[process.argv.indexOf('--id') + 1];
const heldCalls = [];
const sockets = new Map();
let faults;

function refresh() {
  faults = JSON.parse(fs.readFileSync(process.env.FAULTS_FILE, 'utf8'));
  if (!faults.hung.includes(id)) for (const call of heldCalls.splice(0)) call();
  for (const [socket, port] of sockets) if (isCut(port)) socket.destroy();
}

function isCut(port) {
  return faults.cuts.some((cut) => cut.from === id && cut.port === port);
}

function unlessHung(call) {
  if (faults.hung.includes(id)) heldCalls.push(call);
  else call();
}

const { writev } = fs;
fs.writev = (...args) => unlessHung(() => writev(...args));
for (const symbol of Object.getOwnPropertySymbols(writev)) fs.writev[symbol] = writev[symbol];
for (const name of ['open', 'mkdir', 'readdir', 'rm']) {
  const original = fs.promises[name];
  fs.promises[name] = (...args) => new Promise((resolve) => unlessHung(() => resolve(original(...args))));
}

// A connection across a cut is never made, and never refused.
const { connect } = net;
net.connect = (options, ...rest) => {
  if (isCut(options.port)) {
    const socket = new net.Socket();
    options.signal?.addEventListener('abort', () => socket.destroy());
    return socket;
  }
  const socket = connect(options, ...rest);
  sockets.set(socket, options.port);
  return socket.once('close', () => sockets.delete(socket));
};

refresh();
setInterval(refresh, 50).unref();
