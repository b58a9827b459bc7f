import type * as z from "zod/mini";
import type { Identity } from "../access/identity.ts";
import type { AuditRecord } from "../audit/trail.ts";
import type { Call } from "../base/call.ts";
import type { Refusal } from "../base/errors.ts";
import type { Services } from "../services.ts";
import type { Query } from "../storage/database.ts";
import type { AdminLevel } from "../tokens/grant.ts";
import type { Floods } from "./floods.ts";
import type { Need } from "./needs.ts";
import type { WriteRate } from "./write-rate.ts";

/** One request to an endpoint, already guarded and validated. */
export interface Exchange<QueryValues = unknown, Body = unknown> {
  services: Services;
  /** Bounds what strangers' failures cost D1. */
  floods: Floods;
  /** Bounds how fast one person can add rows. */
  writes: WriteRate;
  request: Request;
  call: Call;
  /** A parameter of the endpoint's path. */
  param(name: string): string;
  query: QueryValues;
  body: Body;
  /** Who is calling an admin route, as the audit trail names them. */
  actor: string;
  /** Whether that admin may read, which one who may only revoke may not. */
  mayRead: boolean;
  /** That admin's token. `ADMIN_TOKEN` is none. */
  holder?: Identity | undefined;
  /** The query that records this request in the audit trail. Run it in the batch of the change. */
  audit(record: Pick<AuditRecord, "action" | "target" | "reason" | "details"> & { actor?: string }): Query;
}

/** One of the gateway's own routes. Its schemas both validate it and describe it in OpenAPI. */
export interface Endpoint<QueryValues = unknown, Body = unknown, Answer = unknown> {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Under `base_path`, unless `atRoot`. */
  path: string;
  atRoot?: boolean;
  summary: string;
  /** The admin scope that is enough. The control plane checks it before the handler runs. */
  admin?: AdminLevel;
  /** For any other endpoint, the ways in which its handler lets a caller in. One is enough. Without it the endpoint is open. */
  needs?: Need[];
  query?: z.ZodMiniType<QueryValues>;
  body?: z.ZodMiniType<Body>;
  /** The body is a form, and not JSON. */
  isForm?: boolean;
  /** Fields of the form or the query that may come more than once. Each is read as a list. */
  repeatable?: readonly string[];
  largestBody?: number;
  answer?: z.ZodMiniType<Answer>;
  /** The statuses of success, the usual one first. 200 where not given. */
  statuses?: number[];
  /** A person opens it in a browser, so over plain HTTP it is redirected where other routes refuse. */
  isPage?: boolean;
  /** Any page may call it. No cookie may then count for anything. */
  isCrossOrigin?: boolean;
  /** Words and logs a refusal, where a problem document is not the right form. */
  refuse?(refusal: Refusal, call: Call, route: string): Response | Promise<Response>;
  handle(exchange: Exchange<QueryValues, Body>): Promise<NoInfer<Answer> | Response>;
}

/** Checks a handler against its schemas' types. */
export function endpoint<QueryValues, Body, Answer = undefined>(
  definition: Endpoint<QueryValues, Body, Answer>,
): Endpoint {
  return definition;
}
