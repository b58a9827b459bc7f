import { type Command, Option } from "commander";
import { type TableCell, table } from "../terminal.ts";
import { wholeNumber } from "../whole-number.ts";
import type { AdminClient, AdminRequest } from "./admin-client.ts";
import type { Context } from "./command.ts";

export interface Page<Item> {
  items: Item[];
  next_cursor: string | null;
  /** In a list that is gathered from the relays, the regions that are missing. */
  unreachable?: string[];
}

export interface PageOptions {
  limit: number;
  cursor?: string;
}

/** A table's columns, by heading. */
export type Columns<Item> = Record<string, (item: Item) => TableCell>;

const LARGEST_PAGE = 1000;

export function withPaging(command: Command): Command {
  return command
    .addOption(
      new Option("--limit <count>", "how many to show").default(50).argParser(wholeNumber(1, LARGEST_PAGE)),
    )
    .option("--cursor <cursor>", "go on from an earlier page");
}

export function tableOf<Item>(items: Item[], columns: Columns<Item>): string[] {
  const rows = items.map((item) => Object.values(columns).map((cell) => cell(item)));
  return table([Object.keys(columns), ...rows]);
}

/** Prints one page of an admin route's list. */
export async function showPage<Item>(
  { output, connect }: Context,
  path: string,
  query: AdminRequest["query"],
  columns: Columns<Item>,
): Promise<Page<Item>> {
  const page = await (await connect()).call<Page<Item>>("GET", path, { query });
  output.result(page, page.items.length > 0 ? tableOf(page.items, columns) : []);
  if (page.items.length === 0) output.tell("There are none.");
  if (page.next_cursor) output.tell(`There are more: add --cursor ${page.next_cursor}`);
  return page;
}

/** Every item of an admin route's list, a page at a time. */
export async function* allItems<Item>(
  client: AdminClient,
  path: string,
  query: AdminRequest["query"],
): AsyncGenerator<Item> {
  let cursor = query?.cursor;
  do {
    const page = await client.call<Page<Item>>("GET", path, {
      query: { ...query, limit: LARGEST_PAGE, cursor },
    });
    yield* page.items;
    cursor = page.next_cursor ?? undefined;
  } while (cursor);
}
