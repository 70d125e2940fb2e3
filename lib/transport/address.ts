import { invalidArgument } from '../errors';

export interface HostAndPort {
  host: string;
  port: number;
}

/** Reads HOST:PORT, where an IPv6 host is in brackets. */
export function splitAddress(address: string): HostAndPort {
  const [, bracketed, plain, port] = /^(?:\[([0-9a-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(address) ?? [];
  if (port === undefined || Number(port) > 65_535) throw invalidArgument(`${JSON.stringify(address)} is not HOST:PORT`);
  return { host: bracketed ?? plain, port: Number(port) };
}

export function joinAddress(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
