import type { ComponentChildren, VNode } from "preact";
import { useRef } from "preact/hooks";
import type { Page } from "../answers.ts";
import { withQuery } from "../api.ts";
import { useSession } from "../session.ts";
import { Loaded, useLoad } from "./loading.tsx";

/** Headings, and what each shows of an item. */
export type Columns<Item> = Record<string, (item: Item) => ComponentChildren>;

interface TableProps<Item> {
  columns: Columns<Item>;
  /** Keeps a row, and the focus in it, with its item when the list changes. */
  idOf?(item: Item): string;
  actions?(item: Item): ComponentChildren;
  empty?: string;
}

export function Table<Item>({
  items,
  columns,
  idOf,
  actions,
  empty,
}: TableProps<Item> & { items: Item[] }): VNode {
  if (items.length === 0) return <p class="empty">{empty}</p>;
  return (
    <table>
      <thead>
        <tr>
          {Object.keys(columns).map((heading) => (
            <th key={heading}>{heading}</th>
          ))}
          {actions && (
            <th>
              <span class="unseen">Actions</span>
            </th>
          )}
        </tr>
      </thead>
      <tbody>
        {items.map((item) => (
          <tr key={idOf?.(item)}>
            {Object.entries(columns).map(([heading, cell]) => (
              <td key={heading} data-heading={heading}>
                <div>{cell(item)}</div>
              </td>
            ))}
            {actions && (
              <td>
                <div class="buttons">{actions(item)}</div>
              </td>
            )}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

const PAGE_SIZE = 50;
const LARGEST_PAGE = 1000;

/** One of the admin API's lists. With `only`, just its first few items. */
export function List<Item>({
  path,
  only,
  ...table
}: TableProps<Item> & { path: string; only?: number }): VNode {
  const { api, refresh } = useSession();
  const wanted = useRef({ path, count: only ?? PAGE_SIZE });
  if (wanted.current.path !== path) wanted.current = { path, count: only ?? PAGE_SIZE };

  // Always from the top, so that no row on screen has an older status than another.
  const loading = useLoad(path, async () => {
    const { count } = wanted.current;
    const items: Item[] = [];
    let cursor: string | undefined;
    do {
      const limit = String(Math.min(count - items.length, LARGEST_PAGE));
      const page = await api.get<Page<Item>>(withQuery(path, { limit, cursor }));
      items.push(...page.items);
      cursor = page.next_cursor ?? undefined;
    } while (cursor && items.length < count);
    return { items, hasMore: Boolean(cursor) && !only };
  });

  function showMore(shown: number): void {
    wanted.current.count = shown + PAGE_SIZE;
    refresh();
  }

  return (
    <Loaded from={loading}>
      {({ items, hasMore }) => (
        <>
          <Table items={items} {...table} />
          {hasMore && (
            <button type="button" class="more" onClick={() => showMore(items.length)}>
              Show more
            </button>
          )}
        </>
      )}
    </Loaded>
  );
}
