// The lab's stand-ins for CoreDNS and for a storage driver. Usage: node main.js LAB_DIRECTORY
const { join } = require('node:path');
const { Api } = require('./api');
const { publishNames } = require('./names');
const { provisionVolumes } = require('./volumes');

const lab = process.argv[2];
const api = new Api(join(lab, 'kubeconfig'));
publishNames(api, join(lab, 'hosts'));
provisionVolumes(api, join(lab, 'volumes'));
