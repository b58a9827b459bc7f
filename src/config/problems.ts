/** What is wrong with a configuration, as `key: problem` lines. */
export type Problems = Generator<string, void>;

/** Names each item that repeats a name of an earlier item, or one that is `taken`. */
export function* repeats(
  namesByItem: string[][],
  where: (index: number) => string,
  taken: string[] = [],
): Problems {
  const seen = new Set(taken);
  for (const [index, names] of namesByItem.entries()) {
    if (names.some((name) => seen.has(name))) yield `${where(index)}: is already in use`;
    for (const name of names) seen.add(name);
  }
}
