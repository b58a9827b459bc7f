import { fitsGlob, isGlob, isParameter } from "../config/route-pattern.ts";
import type { Route } from "./route.ts";

interface Node {
  literals: Map<string, Node>;
  globs: Map<string, Node> | undefined;
  parameter: Node | undefined;
  /** Ranks of the routes that end here, and of those that also take all below. */
  exact: number[];
  prefixes: number[];
}

const newNode = (): Node => ({
  literals: new Map(),
  globs: undefined,
  parameter: undefined,
  exact: [],
  prefixes: [],
});

const NON_ASCII = /[\u0080-\uffff]/;

/** Upper case first, so that letters such as the dotless i meet the ASCII ones that an origin may take them for. */
export function foldCase(segment: string): string {
  if (!NON_ASCII.test(segment)) return segment.toLowerCase();
  // A sigma's small form depends on what follows it, which a glob leaves open.
  return segment.toUpperCase().toLowerCase().replaceAll("\u03c2", "\u03c3");
}

function childFor(node: Node, segment: string): Node {
  if (isParameter(segment)) {
    node.parameter ??= newNode();
    return node.parameter;
  }
  if (isGlob(segment)) node.globs ??= new Map();
  const children = (isGlob(segment) && node.globs) || node.literals;
  const child = children.get(foldCase(segment)) ?? newNode();
  children.set(foldCase(segment), child);
  return child;
}

function lengthWithoutFinalSlash(segments: string[]): number {
  return segments[segments.length - 1] === "" ? segments.length - 1 : segments.length;
}

/** Keeps `ranks` in order. For the two or three that a path has, this is several times quicker than `sort`. */
function addInOrder(ranks: number[], added: number[]): void {
  for (const rank of added) {
    let place = ranks.length;
    for (; place > 0 && (ranks[place - 1] as number) > rank; place--)
      ranks[place] = ranks[place - 1] as number;
    ranks[place] = rank;
  }
}

/** Finds routes by a path's segments, in a time that does not grow with their number. */
export class RouteTree {
  readonly #root = newNode();
  readonly #routes: Route[];

  constructor(routes: Route[]) {
    this.#routes = routes;
    for (const [rank, { pattern }] of routes.entries()) {
      let node = this.#root;
      for (const segment of pattern.segments.slice(0, lengthWithoutFinalSlash(pattern.segments))) {
        node = childFor(node, segment);
      }
      (pattern.isPrefix ? node.prefixes : node.exact).push(rank);
    }
  }

  /** The routes that match when letter case and a final slash are ignored, in their order. */
  candidates(segments: string[]): Route[] {
    const ranks: number[] = [];
    this.#collect(this.#root, segments, 0, lengthWithoutFinalSlash(segments), ranks);
    return ranks.map((rank) => this.#routes[rank] as Route);
  }

  #collect(node: Node, segments: string[], depth: number, length: number, ranks: number[]): void {
    addInOrder(ranks, node.prefixes);
    if (depth === length) {
      addInOrder(ranks, node.exact);
      return;
    }
    const segment = segments[depth] ?? "";
    const { literals } = node;
    const literal =
      literals.size > 0 ? (literals.get(segment) ?? literals.get(foldCase(segment))) : undefined;
    if (literal) this.#collect(literal, segments, depth + 1, length, ranks);
    if (node.globs) {
      for (const [glob, child] of node.globs)
        if (fitsGlob(glob, foldCase(segment))) this.#collect(child, segments, depth + 1, length, ranks);
    }
    if (node.parameter && segment !== "") this.#collect(node.parameter, segments, depth + 1, length, ranks);
  }
}
