import type { VNode } from "preact";
import type { App, Page, Person } from "../answers.ts";
import { type Api, at, withQuery } from "../api.ts";
import { useGet } from "../parts/loading.tsx";
import { Link } from "../parts/text.tsx";

export function nameOf({ name, email, id }: Person): string {
  return name ?? email ?? id;
}

export function PersonLink({ person }: { person: Person }): VNode {
  return (
    <Link view="people" query={{ id: person.id }}>
      {nameOf(person)}
    </Link>
  );
}

/** The person who has this id or this address. */
export async function findPerson(api: Api, text: string): Promise<Person | null> {
  const found = text.includes("@")
    ? await api.find<Page<Person>>(withQuery("/people", { email: text }))
    : null;
  // An imported person's id may have any shape.
  return found?.items[0] ?? api.find(at`/people/${text}`);
}

/** Names by `client_id`. It is empty until they have loaded. */
export function useAppNames(): Map<string, string> {
  const apps = useGet<Page<App>>("/apps?limit=1000").value?.items ?? [];
  return new Map(apps.map(({ client_id, name }) => [client_id, name]));
}
