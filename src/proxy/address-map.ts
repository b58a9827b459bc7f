import type { Call } from "../base/call.ts";
import type { OriginConfig } from "../config/origin.ts";

const ABSOLUTE = /^(?:(http|ws)s?:)?\/\/([^/?#\\]*)([/?#].*)?$/i;
/** A browser reads `//host` and `/\host` as another host, and skips a tab between the two. */
const PATH = /^\/(?!\t*[/\\])/;

/** An origin behind a TLS terminator names itself with either scheme, so neither usual port tells hosts apart. */
function hostKey(authority: string): string {
  return authority.toLowerCase().replace(/\.?(?::(?:80|443))?$/, "");
}

function authorityOf(origin: string): string {
  return origin.slice(origin.indexOf("//") + 2);
}

function isUnder(path: string, prefix: string): boolean {
  return path.startsWith(prefix) && /^(?:[/?#]|$)/.test(path.slice(prefix.length));
}

/** The path with one prefix in place of another, or `undefined` where it lies outside the first. */
function moved(path: string, from: string, to: string): string | undefined {
  if (!isUnder(path, from)) return undefined;
  const result = to + path.slice(from.length);
  return result.startsWith("/") ? result : `/${result}`;
}

function coversHost(domain: string, host: string): boolean {
  return host === domain || host.endsWith(`.${domain}`);
}

/** Maps addresses between the public URL and one origin's. What names neither is given back as it is. */
export class AddressMap {
  readonly #url: URL | undefined;
  readonly #host: string | undefined;
  readonly #base: string;
  readonly #prefix: string;
  readonly #mapsPaths: boolean;
  readonly #mapsPageOrigin: boolean;
  readonly #ownPath: string | undefined;

  /**
   * `url` is what the origin takes for its address, or `undefined` where that is the one the caller used.
   * `prefix` is what the route strips. `ownPath` is the gateway's `base_path`, where `url` is only borrowed from it.
   */
  constructor(origin: OriginConfig, url: string | undefined, prefix: string, ownPath?: string) {
    this.#url = url === undefined ? undefined : new URL(url);
    this.#host = this.#url && hostKey(this.#url.host);
    this.#base = this.#url?.pathname.replace(/\/$/, "") ?? "";
    this.#prefix = prefix;
    this.#mapsPaths = origin.rewrite === "all";
    this.#mapsPageOrigin = origin.rewrite_origin ?? this.#mapsPaths;
    this.#ownPath = ownPath;
  }

  toPublic(address: string, call: Call): string {
    if (PATH.test(address)) {
      const path = this.#publicPath(address) ?? address;
      return PATH.test(path) ? path : call.origin + path;
    }
    const [, scheme, authority, rest = ""] = ABSOLUTE.exec(address) ?? [];
    if (authority === undefined) return address;
    const publicHost = hostKey(authorityOf(call.origin));
    if (hostKey(authority) !== (this.#host ?? publicHost)) return address;
    if (this.#ownPath && isUnder(rest, this.#ownPath)) return address;
    // Where the two have one host, an address may be public already, and is no more certain than a path.
    const path =
      hostKey(authority) === publicHost ? this.#publicPath(rest) : moved(rest, this.#base, this.#prefix);
    if (path === undefined) return address;
    return (scheme?.toLowerCase() === "ws" ? call.origin.replace("http", "ws") : call.origin) + path;
  }

  toOrigin(address: string, call: Call): string {
    if (PATH.test(address)) {
      const path = this.#mapsPaths ? moved(address, this.#prefix, this.#base) : undefined;
      return path !== undefined && PATH.test(path) ? path : address;
    }
    const [, , authority, rest = ""] = ABSOLUTE.exec(address) ?? [];
    if (authority === undefined || hostKey(authority) !== hostKey(authorityOf(call.origin))) return address;
    const path = moved(rest, this.#prefix, this.#base);
    return path === undefined ? address : (this.#url?.origin ?? call.origin) + path;
  }

  /** The value of `Origin`. Only the gateway's own pages, to the letter, become the origin's own. */
  pageOrigin(value: string, call: Call): string {
    return this.#mapsPageOrigin && value === call.origin ? (this.#url?.origin ?? value) : value;
  }

  /** A `Set-Cookie` whose `Domain` and `Path` mean at the gateway what they meant at the origin. */
  cookieToPublic(cookie: string, call: Call): string {
    const hostname = this.#url?.hostname ?? call.host;
    const rehomed = cookie.replace(
      /;\s*domain\s*=\s*\.?([^;\s]*)\s*(?=;|$)/gi,
      (attribute, domain: string) => {
        const isOriginsAlone =
          coversHost(domain.toLowerCase(), hostname) && !coversHost(domain.toLowerCase(), call.host);
        return isOriginsAlone ? "" : attribute;
      },
    );
    // A browser takes a `__Host-` cookie only with `Path=/`.
    if (!this.#mapsPaths || /^\s*__Host-/i.test(cookie)) return rehomed;
    return rehomed.replace(/(;\s*path\s*=\s*)(\/[^;\s]*)/gi, (_, name: string, path: string) => {
      const holdsAll = isUnder(this.#base, path.replace(/\/$/, ""));
      return name + (holdsAll ? this.#prefix || "/" : (this.#publicPath(path) ?? path));
    });
  }

  /** An origin that reads `X-Forwarded-Prefix` has added the prefix itself. */
  #publicPath(path: string): string | undefined {
    const hasPrefix = this.#prefix.length > this.#base.length && isUnder(path, this.#prefix);
    return this.#mapsPaths && !hasPrefix ? moved(path, this.#base, this.#prefix) : undefined;
  }
}
