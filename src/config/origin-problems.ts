import { canonicalHeader, HOP_BY_HOP_HEADERS } from "./headers.ts";

import { type Problems, repeats } from "./problems.ts";
import type { Config } from "./schema.ts";

function* headerProblems(names: string[]): Problems {
  const reserved = [
    ...HOP_BY_HOP_HEADERS,
    "host",
    "content-length",
    "content-encoding",
    "authorization",
    "cookie",
  ];
  for (const name of names) {
    const canonical = canonicalHeader(name);
    if (
      reserved.includes(canonical) ||
      /^x-(gatehouse-|request-id$|forwarded-(for|host|proto)$)/.test(canonical)
    ) {
      yield `headers.${name}: is a header that HTTP or the gateway needs for itself`;
    }
  }
  yield* repeats(
    names.map((name) => [canonicalHeader(name)]),
    (index) => `headers.${names[index]}`,
  );
}

export function* forwardingProblems({ headers, cors }: Config): Problems {
  yield* headerProblems(Object.keys(headers));
  if (cors?.credentials && cors.origins.includes("*")) {
    yield 'cors.origins: "*" with credentials would let any site act as your users; list the origins';
  }
}
