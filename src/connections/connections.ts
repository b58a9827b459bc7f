import type { Identity } from "../access/identity.ts";
import { routeName } from "../access/route.ts";
import type { RouteMatches } from "../access/router.ts";
import type { Call } from "../base/call.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import type { Connection } from "./ending.ts";
import { Roll } from "./roll.ts";
import { SharedReading } from "./shared-reading.ts";
import { SocketInTheMiddle } from "./socket.ts";
import { CopiedBody, isByteStream, LONGEST_SHORT_BODY, openingOf, PipedBody } from "./stream.ts";
import { Watch } from "./watch.ts";

/** What an isolate's connections share. It is made with the first of them. */
const common = new WeakMap<TokenServices, { reading: SharedReading | undefined; backlogs: Roll<number> }>();

/** Nothing tells a short body of unknown length from a stream that has only just begun. */
function mayLast({ headers }: Response): boolean {
  const length = headers.get("content-length");
  return length === null || Number(length) > LONGEST_SHORT_BODY;
}

/** The origin's response, or one in its place that ends when the caller's token does. */
export function endWithToken(
  services: TokenServices,
  response: Response,
  call: Call,
  matches: RouteMatches,
  identity: Identity,
): Response | Promise<Response> {
  const socket = response.status === 101 ? response.webSocket : null;
  if (!socket && !mayLast(response)) return response;
  // A path that can be read in several ways gets the strictest of its routes. Report mode ends nothing.
  const settings = matches.map(({ route }) => (route.mode === "report" ? "never" : route.end_connections));
  if (!(socket ?? response.body) || settings.every((setting) => setting === "never")) return response;

  const shared = common.get(services) ?? {
    reading: services.config.revocation.max_staleness === 0 ? new SharedReading(services) : undefined,
    backlogs: new Roll<number>(),
  };
  common.set(services, shared);
  const route = routeName(matches[0].route);
  const endsAtExpiry = settings.includes("revoked_or_expired");
  const watched = (connect: (watch: Watch) => Connection): Response => {
    const watch = new Watch(services, { identity, call, route, endsAtExpiry }, shared.reading);
    const connection = connect(watch);
    watch.start(connection);
    return connection.response;
  };
  if (socket)
    return watched(
      (watch) => new SocketInTheMiddle(response, socket, watch, shared.backlogs, call.background),
    );
  const body = response.body as ReadableStream;
  const { url, binding } = matches[0].route.origin;
  if ((url ?? binding) !== undefined && isByteStream(body))
    return watched((watch) => new PipedBody(response, body, watch));
  return openingOf(body).then((opening) =>
    opening.next
      ? watched((watch) => new CopiedBody(response, opening, watch))
      : new Response(new Blob(opening.chunks), response),
  );
}
