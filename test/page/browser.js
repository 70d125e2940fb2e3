// JavaScript, so that screenshot.js can use it without a compiler.
const { existsSync } = require('node:fs');
const { delimiter, join } = require('node:path');
const { chromium } = require('playwright-core');

const OFFLINE = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** A headless Chromium that reaches 127.0.0.1 and no host by name. */
function launchBrowser(args = []) {
  const onPath = (process.env.PATH ?? '').split(delimiter).map((directory) => join(directory, 'chromium'));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  if (executablePath === undefined) {
    throw new Error("chromium is not on PATH: install Debian's package chromium, or set CHROMIUM to a browser's path");
  }
  return chromium.launch({ executablePath, args: [...OFFLINE, ...args] });
}

module.exports = { launchBrowser };
