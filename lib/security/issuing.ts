// A small CA, for a cluster that has no other.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { md, pki } from 'node-forge';

const DAY_MS = 86_400_000;
/** For clocks that are behind. */
const BACKDATE_MS = 3_600_000;

/** In PEM. */
export interface KeyPair {
  certificate: string;
  key: string;
}

export function createAuthority(days: number): KeyPair {
  // A name of its own, so that two CAs in one bundle are not taken for each other.
  return sign(`lhstar CA ${randomBytes(4).toString('hex')}`, days, undefined, [
    { name: 'basicConstraints', critical: true, cA: true },
    { name: 'keyUsage', critical: true, keyCertSign: true, cRLSign: true },
  ]);
}

/** For both server and client use. `names` are DNS names or IP addresses. */
export function issue(authority: KeyPair, names: string[], days: number): KeyPair {
  const issuerKeyId = pki.certificateFromPem(authority.certificate).generateSubjectKeyIdentifier().getBytes();
  const altNames = names.map((name) => (isAddress(name) ? { type: 7, ip: name } : { type: 2, value: name }));
  return sign('lhstar', days, authority, [
    { name: 'basicConstraints', critical: true, cA: false },
    { name: 'keyUsage', critical: true, digitalSignature: true, keyEncipherment: true },
    { name: 'extKeyUsage', serverAuth: true, clientAuth: true },
    { name: 'subjectAltName', altNames },
    { name: 'authorityKeyIdentifier', keyIdentifier: issuerKeyId },
  ]);
}

function isAddress(name: string): boolean {
  return /^[\d.]+$|:/.test(name);
}

function sign(commonName: string, days: number, issuer: KeyPair | undefined, extensions: object[]): KeyPair {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  const certificate = pki.createCertificate();
  certificate.publicKey = pki.publicKeyFromPem(publicKey);
  certificate.serialNumber = `01${randomBytes(15).toString('hex')}`;
  certificate.validity.notBefore = new Date(Date.now() - BACKDATE_MS);
  certificate.validity.notAfter = new Date(Date.now() + days * DAY_MS);
  certificate.setSubject([{ name: 'commonName', value: commonName }]);
  certificate.setIssuer((issuer ? pki.certificateFromPem(issuer.certificate) : certificate).subject.attributes);
  certificate.setExtensions([...extensions, { name: 'subjectKeyIdentifier' }]);
  certificate.sign(pki.privateKeyFromPem(issuer?.key ?? privateKey), md.sha256.create());
  return { certificate: pki.certificateToPem(certificate).replaceAll('\r', ''), key: privateKey };
}
