import type { ASTNode } from "@marcbachmann/cel-js";

/** A variable and the fields that follow it, as far as they are written out: `claims.org["id"]` is three names. */
export interface Read {
  names: string[];
  node: ASTNode;
}

/** A string in an expression. `method` is the one that it is given to, such as `startsWith`. */
export interface Literal {
  text: string;
  method: string | undefined;
}

const LOGIC = ["&&", "||", "!_", "?:"];

function childrenOf({ args }: ASTNode): ASTNode[] {
  const parts: unknown[] = [args].flat(3);
  return parts.filter((part): part is ASTNode => typeof part === "object" && part !== null && "op" in part);
}

export function nodesIn(node: ASTNode): ASTNode[] {
  return [node, ...childrenOf(node).flatMap(nodesIn)];
}

export function stringIn(node: ASTNode | undefined): string | undefined {
  return node?.op === "value" && typeof node.args === "string" ? node.args : undefined;
}

function chainOf(node: ASTNode): string[] | undefined {
  if (node.op === "id") return [node.args];
  if (node.op !== "." && node.op !== ".?" && node.op !== "[]" && node.op !== "[?]") return undefined;
  const [left, field] = node.args;
  const name = typeof field === "string" ? field : stringIn(field);
  const before = name === undefined ? undefined : chainOf(left);
  return before && [...before, name ?? ""];
}

export function readsIn(node: ASTNode): Read[] {
  const names = chainOf(node);
  if (names) return [{ names, node }];
  // `"id" in params` asks about one field, as `has(params.id)` does. On a list it asks about all of it.
  if (node.op === "in") {
    const [key, table] = [stringIn(node.args[0]), chainOf(node.args[1])];
    const isTable = /^(params|claims|request\.(headers|query))$/.test(table?.join(".") ?? "");
    if (key !== undefined && table && isTable) return [{ names: [...table, key], node }];
  }
  return childrenOf(node).flatMap(readsIn);
}

/** Whether a read is of `names`, of a part of that, or of something that holds it. */
export function touches(read: Read, ...names: string[]): boolean {
  return names.every((name, index) => (read.names[index] ?? name) === name);
}

export function literalsIn(node: ASTNode, method?: string): Literal[] {
  const text = stringIn(node);
  if (text !== undefined) return [{ text, method }];
  if (chainOf(node)) return [];
  if (node.op !== "rcall") return childrenOf(node).flatMap((child) => literalsIn(child));
  const [name, receiver, given] = node.args;
  return [...literalsIn(receiver), ...given.flatMap((child) => literalsIn(child, name))];
}

/** The parts that `&&`, `||`, `!` and `?:` join. */
export function conditionsIn(node: ASTNode): ASTNode[] {
  return LOGIC.includes(node.op) ? childrenOf(node).flatMap(conditionsIn) : [node];
}
