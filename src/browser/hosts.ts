import type { Call } from "../base/call.ts";
import { coversHost } from "../config/route-pattern.ts";
import type { Config } from "../config/schema.ts";

/** Whether a `sign_in` route names this URL's host, which is then not foreign. */
export function isOtherOwnHost(config: Config, url: URL): boolean {
  const issuer = new URL(config.issuer);
  const isAlike =
    url.protocol === issuer.protocol && url.port === issuer.port && !url.username && !url.password;
  const isNamed = config.routes.some(
    ({ sign_in, host }) => sign_in && host && coversHost(host, url.hostname),
  );
  return isAlike && isNamed && url.hostname !== issuer.hostname;
}

/** The request's origin, if it is such a host's. A proxy in front may have changed the scheme. */
export function otherOwnOrigin(config: Config, { origin }: Call): string | undefined {
  const here = new URL(origin);
  here.protocol = new URL(config.issuer).protocol;
  return isOtherOwnHost(config, here) ? here.origin : undefined;
}
