import { HOUR, MINUTE } from "../../base/clock.ts";
import { isLagging, RequestFailure, refusalOf, send } from "./http.ts";
import type { Output } from "./output.ts";
import { findTarget, type TargetOptions } from "./target.ts";

export interface ClientOptions extends TargetOptions {
  retries: number;
}

export interface AdminRequest {
  query?: Record<string, string | number | boolean | undefined>;
  body?: object;
  /** For a request whose second arrival would do more than its first. */
  once?: boolean;
}

/** `wait` takes `revocation.max_staleness`, which may be an hour. */
const WAITING_PATIENCE = HOUR + MINUTE;

/**
 * The gateway's `base_path`, asked for without the admin token. It is never assumed: a path outside it
 * belongs to the origin, and on a public route the origin would be handed the token.
 */
async function findBasePath(url: URL, retries: number, output: Output): Promise<string> {
  const path = url.pathname.replace(/\/+$/, "");
  const discovery = new URL(`${url.origin}/.well-known/openid-configuration`);
  if (path) {
    // For a Worker whose route does not cover /.well-known.
    const { body } = await send(new URL(`${url.origin}${path}/health`), { retries: 0 }, output);
    if (Array.isArray(body.faults)) return path;
  }
  const answer = await send(discovery, { retries }, output);
  const endpoint = String(answer.body.token_endpoint);
  // Any OpenID provider has a token endpoint. A gateway also names each request.
  if (
    answer.status !== 200 ||
    !answer.headers.has("x-request-id") ||
    !/\/token$/.test(endpoint) ||
    !URL.canParse(endpoint)
  ) {
    throw refusalOf(discovery, answer);
  }
  return new URL(endpoint).pathname.replace(/\/token$/, "");
}

/** Calls one gateway's admin API. */
export class AdminClient {
  /** Where the admin routes are. */
  readonly url: string;
  readonly #bearer: string;
  readonly #retries: number;
  readonly #output: Output;

  private constructor(url: string, bearer: string, retries: number, output: Output) {
    this.url = url;
    this.#bearer = bearer;
    this.#retries = retries;
    this.#output = output;
  }

  static async connect(options: ClientOptions, output: Output): Promise<AdminClient> {
    const { url, bearer } = await findTarget(options, output);
    const basePath = await findBasePath(url, options.retries, output);
    return new AdminClient(`${url.origin}${basePath}/admin`, bearer, options.retries, output);
  }

  /** For what is not worth waiting for. */
  withoutRetries(): AdminClient {
    return new AdminClient(this.url, this.#bearer, 0, this.#output);
  }

  async call<Result>(
    method: string,
    path: string,
    { query = {}, body, once }: AdminRequest = {},
  ): Promise<Result> {
    const url = new URL(this.url + path);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    try {
      const sending = {
        method,
        headers: { authorization: `Bearer ${this.#bearer}`, "content-type": "application/json" },
        body: body && JSON.stringify(body),
        retries: once ? 0 : this.#retries,
        patience: query.wait ? WAITING_PATIENCE : undefined,
      };
      const answer = await send(url, sending, this.#output);
      if (isLagging(answer)) return answer.body as Result;
      // A page from a proxy in between must not pass for success.
      if (answer.status >= 300 || Object.keys(answer.body).length === 0) throw refusalOf(url, answer);
      return answer.body as Result;
    } catch (error) {
      if (once && error instanceof RequestFailure && error.isInDoubt) {
        error.message +=
          "\nIt may have been done all the same, so it was not sent again. Look before you repeat it.";
      }
      throw error;
    }
  }
}
