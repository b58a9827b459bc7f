// Finding a token and withholding it both ask here, so that they cannot disagree.

const SCHEME = /^(bearer|dpop)(?:[ \t]+|$)/i;
const BASIC = /^basic[ \t]+([\w+/=-]+)$/i;
/** A JWT starts with `{` and a quote or a blank, in base64url. That tells it from a name such as `eventstream.v1.json`. */
const TOKEN_PROTOCOL = /^(?:gatehouse_\w+|e(?:y[A-L]|w[k-r0-3])[\w-]{7,}\.[\w-]+\.[\w-]*)$/;

export interface HeaderPlace {
  kind: "header" | "basic";
  name: string;
  /** In lower case. Empty for a bare token, and absent where it is Bearer or DPoP. */
  scheme: string | undefined;
}

/** An entry of `token_from`, taken apart. */
export type Place = HeaderPlace | { kind: "cookie" | "query" | "subprotocol"; name: string };

/** Only the configuration has such entries, so this does not grow. */
const places = new Map<string, Place>();

function readPlace(source: string): Place {
  const [kind, name = "", scheme] = source.split(":");
  if (kind === "basic") return { kind, name: "authorization", scheme: "basic" };
  if (kind === "header") return { kind, name: name.toLowerCase(), scheme: scheme?.toLowerCase() };
  return { kind: kind === "cookie" || kind === "query" ? kind : "subprotocol", name };
}

export function placeOf(source: string): Place {
  let place = places.get(source);
  if (!place) {
    place = readPlace(source);
    places.set(source, place);
  }
  return place;
}

export function placeName(source: string): string {
  return source.split(":")[1] ?? "Authorization";
}

function passwordIn(value: string): string | undefined {
  try {
    const pair = atob(BASIC.exec(value)?.[1] ?? "");
    return pair.includes(":") ? pair.slice(pair.indexOf(":") + 1) : undefined;
  } catch {
    return undefined;
  }
}

function afterScheme(value: string, scheme: string): string | undefined {
  // A bare token is one word. Two are a scheme and its credentials, which another place may be there to find.
  if (scheme === "") return /[ \t]/.test(value) ? undefined : value;
  const hasScheme =
    value.slice(0, scheme.length).toLowerCase() === scheme && /[ \t]/.test(value.charAt(scheme.length));
  return hasScheme ? value.slice(scheme.length).trimStart() : undefined;
}

export function tokenInHeader(
  headers: Headers,
  { kind, name, scheme }: HeaderPlace,
): { token: string; isDpop: boolean } | undefined {
  const value = headers.get(name);
  if (!value) return undefined;
  if (scheme !== undefined) {
    const token = kind === "basic" ? passwordIn(value) : afterScheme(value, scheme);
    return token ? { token, isDpop: scheme === "dpop" } : undefined;
  }
  // Nearly every request is spelt this way, which needs no pattern.
  if (value.startsWith("Bearer ") && value.charAt(7) > " ") return { token: value.slice(7), isDpop: false };
  const usual = SCHEME.exec(value);
  // Another scheme in Authorization, such as Basic, is the origin's business.
  if (!usual && name === "authorization") return undefined;
  const token = usual ? value.slice(usual[0].length) : value;
  return token ? { token, isDpop: usual?.[1]?.length === "dpop".length } : undefined;
}

/** A token that is too long for one cookie is split over `NAME.0`, `NAME.1` and so on. */
export function isPartOfCookie(cookie: string, name: string): boolean {
  return cookie.startsWith(name) && /^(\.\d+)?$/.test(cookie.slice(name.length));
}

export function offeredProtocols(headers: Headers): string[] {
  return (headers.get("sec-websocket-protocol") ?? "").split(",").map((protocol) => protocol.trim());
}

/** Another issuer's opaque token has no shape to know it by, so it needs `bearer.` before it, and some length. */
export function tokenInProtocol(protocol: string): string | undefined {
  return (
    TOKEN_PROTOCOL.exec(protocol.replace(/^bearer\./i, ""))?.[0] ??
    /^bearer\.([\w~+-]{20,})$/i.exec(protocol)?.[1]
  );
}
