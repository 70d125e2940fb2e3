import type { Disk } from '../../runtime';

/** A journal's files are numbered; each starts a checkpoint. */
export function journalPath(directory: string, generation: number): string {
  return `${directory}/${String(generation).padStart(10, '0')}.journal`;
}

export async function listGenerations(disk: Disk, directory: string): Promise<number[]> {
  const names = (await disk.list(directory)).filter((name) => /^\d{10}\.journal$/.test(name));
  return names.map((name) => Number.parseInt(name, 10)).sort((left, right) => left - right);
}
