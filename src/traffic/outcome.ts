import type { Refusal } from "../base/errors.ts";

/** Whom a token names. Only ever taken from one whose signature has verified. */
export interface Holder {
  issuer?: { name: string };
  iss?: string | undefined;
  sub?: string | undefined;
  client_id?: string | undefined;
}

export interface OriginPlace {
  url?: string | undefined;
  binding?: string | undefined;
}

/** What became of one request. The request's path fills it in as it goes. */
export interface Outcome {
  startedAt: number;
  /** The route's name, where one matched. */
  route: string | undefined;
  isReporting: boolean;
  /** The gateway's own routes are logged, but are not traffic. */
  isOwn: boolean;
  /** The holder of a token that was accepted. */
  caller: Holder | undefined;
  /** The refusal that report mode set aside. */
  verdict: Refusal | undefined;
  /** Where the request was sent, and when. */
  origin: OriginPlace | undefined;
  forwardedAt: number;
  /** What the gateway answered in the origin's place. */
  refusal: Refusal | undefined;
}

export function newOutcome(startedAt: number): Outcome {
  return {
    startedAt,
    route: undefined,
    isReporting: false,
    isOwn: false,
    caller: undefined,
    verdict: undefined,
    origin: undefined,
    forwardedAt: 0,
    refusal: undefined,
  };
}

export const RESULTS = ["passed", "refused", "would_refuse", "failed"] as const;
export type Result = (typeof RESULTS)[number];

/** Each request has exactly one result. A failure outranks report mode, so that an outage always shows. */
export function resultOf({ refusal, verdict }: Outcome, status: number): Result {
  if (status >= 500 || refusal?.isOutage) return "failed";
  if (refusal) return "refused";
  return verdict ? "would_refuse" : "passed";
}

/** The error code, or "origin_error" for a 5xx of the origin's own. Empty for a request that passed. */
export function codeOf({ refusal, verdict }: Outcome, status: number): string {
  if (refusal) return refusal.code;
  return status >= 500 ? "origin_error" : (verdict?.code ?? "");
}

export function holderOf({ caller, verdict, refusal }: Outcome): Holder | undefined {
  return caller ?? verdict?.facts.holder ?? refusal?.facts.holder;
}

export function originName({ url, binding }: OriginPlace): string {
  return binding ?? url ?? "this Worker";
}
