import { parse, serialize } from "hono/utils/cookie";
import { isSameSecret, randomHex, sha256 } from "../base/bytes.ts";
import type { Call } from "../base/call.ts";
import { DAY, toSeconds } from "../base/clock.ts";
import { cookieName, type OwnCookie } from "../config/cookies.ts";
import type { Config } from "../config/schema.ts";

/** Browsers keep no cookie for longer. */
const LONGEST_LIFE = 400 * DAY;

/** The gateway's cookies in one request, and the changes to them that its response will carry. */
export class Browser {
  readonly #config: Config;
  readonly #cookies: Record<string, string | undefined>;
  readonly #changes = new Map<OwnCookie, string>();

  constructor(config: Config, { headers }: Call) {
    this.#config = config;
    this.#cookies = parse(headers.get("cookie") ?? "");
  }

  cookie(name: OwnCookie): string | undefined {
    return this.#cookies[cookieName(this.#config, name)] || undefined;
  }

  /** The cookies of sign-ins that are under way at providers, oldest first, as browsers send them. */
  flows(): OwnCookie[] {
    const prefix = cookieName(this.#config, "flow_");
    return Object.keys(this.#cookies)
      .filter((name) => name.startsWith(prefix))
      .map((name): OwnCookie => `flow_${name.slice(prefix.length)}`);
  }

  /** Lax, since a person arrives from a provider, an app or a mail by a link on another site. */
  set(name: OwnCookie, value: string, life: number): void {
    const fullName = cookieName(this.#config, name);
    const secure = this.#config.issuer.startsWith("https:");
    const maxAge = toSeconds(Math.min(life, LONGEST_LIFE));
    this.#cookies[fullName] = value;
    this.#changes.set(
      name,
      serialize(fullName, value, { path: "/", httpOnly: true, sameSite: "Lax", secure, maxAge }),
    );
  }

  clear(...names: OwnCookie[]): void {
    for (const name of names) if (this.cookie(name)) this.set(name, "", 0);
  }

  /** A value that only this browser can show to be its own. */
  mark(purpose: string): Promise<string> {
    if (!this.cookie("browser")) this.set("browser", randomHex(16), LONGEST_LIFE);
    return sha256(`${purpose} ${this.cookie("browser")}`);
  }

  async hasMark(purpose: string, mark: string | undefined): Promise<boolean> {
    return this.cookie("browser") !== undefined && isSameSecret(mark ?? "", await this.mark(purpose));
  }

  finish(response: Response): Response {
    for (const cookie of this.#changes.values()) response.headers.append("set-cookie", cookie);
    // A cache on the way must not hand one person's cookie to the next.
    if (this.#changes.size > 0) response.headers.set("cache-control", "no-store");
    return response;
  }
}
