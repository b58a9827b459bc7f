import type { Health } from "./answers.ts";

const PATIENCE = 20_000;

/** The page is served at `base_path` + "/console". */
const basePath = location.pathname.replace(/\/[^/]*$/, "");

export const UUID = /^[0-9a-f-]{36}$/;

export type Query = Record<string, string | undefined>;

export class ApiError extends Error {
  readonly status: number;
  readonly requestId: string | undefined;

  constructor(message: string, status = 0, requestId?: string) {
    super(message);
    this.status = status;
    this.requestId = requestId;
  }
}

/** Leaves out parameters that have no value. */
export function withQuery(path: string, parameters: Query): string {
  const given = Object.entries(parameters).filter((entry): entry is [string, string] => Boolean(entry[1]));
  return given.length === 0 ? path : `${path}${path.includes("?") ? "&" : "?"}${new URLSearchParams(given)}`;
}

/** A template tag that keeps each value to one segment of a path. */
export function at(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** Whether text holds a token or a secret, or the start of one. */
export function holdsToken(text: string): boolean {
  return /\beyJ[\w-]{10,}|eyJ[\w-]+\.eyJ|gatehouse_(key|refresh|secret)_/.test(text);
}

async function request<Answer>(path: string, init: RequestInit, alsoGood?: number): Promise<Answer> {
  const unsure = init.method === "GET" ? "" : " A change may have been made all the same.";
  let response: Response;
  let text: string;
  try {
    // Cookies go along, for a gateway behind an access proxy. The admin API itself reads none.
    response = await fetch(basePath + path, {
      ...init,
      redirect: "error",
      signal: AbortSignal.timeout(PATIENCE),
    });
    text = await response.text();
  } catch {
    throw new ApiError(`The gateway did not answer.${unsure}`);
  }
  const { ok, status, headers } = response;
  if (status === 204) return {} as Answer;
  const type = headers.get("content-type");
  if (type?.includes("jsonl"))
    return { lines: text, cursor: headers.get("x-next-cursor") ?? undefined } as Answer;
  if (!type?.includes("json")) {
    throw new ApiError(`Something other than the gateway answered, with status ${status}.${unsure}`);
  }
  const answer = JSON.parse(text);
  if (ok || status === alsoGood) return answer;
  throw new ApiError(answer.detail ?? `The gateway answered ${status}.`, status, answer.request_id);
}

export function readHealth(): Promise<Health> {
  return request("/health", { method: "GET" }, 503);
}

/** The admin API, as one bearer. This object is the only place where the bearer is kept. */
export class Api {
  readonly #bearer: string;
  readonly #onRefused: (error: ApiError) => void;

  constructor(bearer: string, onRefused: (error: ApiError) => void) {
    this.#bearer = bearer;
    this.#onRefused = onRefused;
  }

  /** The bearer is often still on the clipboard, and one wrong paste would put it in a URL or the audit trail. */
  keepOut(text: string): void {
    if (text.includes(this.#bearer)) {
      throw new ApiError("That is the token that you signed in with, so it was not sent.");
    }
  }

  get<Answer>(path: string): Promise<Answer> {
    return this.send("GET", path);
  }

  /** `null` where there is no such thing, or nothing could have that name. */
  async find<Answer>(path: string): Promise<Answer | null> {
    try {
      return await this.get(path);
    } catch (error) {
      if (error instanceof ApiError && [400, 404].includes(error.status)) return null;
      throw error;
    }
  }

  async send<Answer>(method: string, path: string, body?: object): Promise<Answer> {
    const headers = { authorization: `Bearer ${this.#bearer}`, "content-type": "application/json" };
    try {
      return await request<Answer>(`/admin${path}`, { method, headers, body: JSON.stringify(body) });
    } catch (error) {
      if (error instanceof ApiError && error.status === 401) this.#onRefused(error);
      throw error;
    }
  }
}
