/** By the scheme's name. tools/scripts/build-page.js writes the values, from the registry in lib/schemes. */
export declare const TRAITS: Record<string, { hasLeaves: boolean; hasParityFile: boolean } | undefined>;
