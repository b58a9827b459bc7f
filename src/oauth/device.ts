import * as z from "zod/mini";
import { DEVICE_CODE } from "../apps/apps.ts";
import {
  addDeviceRequest,
  DEVICE_REQUEST_LIFE,
  type DeviceRequest,
  decideDeviceRequest,
  findDeviceRequest,
  newUserCode,
  readUserCode,
} from "../apps/device-requests.ts";
import { MINUTE, toSeconds } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { pageUrl, redirect, withParameters } from "../browser/onward.ts";
import { render } from "../browser/pages/layout.ts";
import { currentSession, personRecord } from "../browser/session.ts";
import { formOf, formView, page, typed, type Visit } from "../browser/visit.ts";
import { type Config, endpointUrl } from "../config/schema.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import type { Need } from "../http/needs.ts";
import { countAttempt } from "../people/attempts.ts";
import type { Session } from "../people/sessions.ts";
import type { Query } from "../storage/database.ts";
import { newOpaqueToken } from "../tokens/format.ts";
import { mintOpaqueToken, positionFor } from "../tokens/issuer.ts";
import { tokenHash } from "../tokens/jwt.ts";
import { insertToken } from "../tokens/table.ts";
import { authenticateClient, checkMayUse, clientFields } from "./client.ts";
import { type Answer, answerFields, fingerprintOf } from "./consent.ts";
import { deviceCodePage, deviceConsentPage, deviceDonePage, type Question } from "./consent-pages.ts";
import { lastPollsOf, POLL_INTERVAL } from "./device-grant.ts";
import { directoryOf } from "./directory.ts";
import { refuseAsOAuth } from "./errors.ts";
import { askedScopes, grantFrom } from "./person-grant.ts";
import { askedAudience } from "./targets.ts";

// The device flow (RFC 8628): a device asks, and a person answers in a browser elsewhere.

/** A user code has 34 bits, so guesses at one are counted exactly (section 5.1). */
const MOST_WRONG_CODES = 10;
const GUESSING_PERIOD = 15 * MINUTE;

/** A provider may have the name of one of these routes, and then keeps it. */
export function offersDeviceFlow({ providers }: Config): boolean {
  const names = Object.keys(providers);
  return names.length > 0 && !names.includes("device") && !names.includes("device_authorization");
}

function userCodeHash({ services, call }: Exchange, userCode: string): Promise<string> {
  return services.keyedHash.of("user code", userCode, call.background);
}

const deviceAuthorizationEndpoint: Endpoint = endpoint({
  method: "POST",
  path: "/device_authorization",
  summary: "Begin signing a person in on a device that has no browser (RFC 8628)",
  needs: ["app", "nothing"],
  body: z.object({ ...clientFields, scope: typed, resource: z.optional(z.array(z.string())) }),
  isForm: true,
  repeatable: ["resource"],
  isCrossOrigin: true,
  answer: z.object({
    device_code: z.string(),
    user_code: z.string(),
    verification_uri: z.string(),
    verification_uri_complete: z.string(),
    expires_in: z.int(),
    interval: z.int(),
  }),
  refuse: refuseAsOAuth,
  async handle(exchange) {
    const { services, floods, call, body } = exchange;
    const { config, clock, db, keyedHash } = services;
    const client = await authenticateClient(exchange);
    const { app } = client;
    checkMayUse(app, DEVICE_CODE);
    const asked = {
      scopes: askedScopes(config, app, body.scope),
      audience: askedAudience(config, app, body.resource ?? []),
    };
    // Anyone can speak as a public app, and must not use up the allowance of one that has a secret.
    await floods.spend(call, `device request${app.secret_hash ? ` of ${app.client_id}` : ""}`, 3);
    const { client_id } = await client.confirm();

    const device_code = await newOpaqueToken("code", keyedHash, call.background);
    const request = {
      hash: await tokenHash(device_code),
      client_id,
      asked,
      expires_at: clock.now() + DEVICE_REQUEST_LIFE,
    };
    let user_code: string;
    do user_code = newUserCode();
    while (
      !(await addDeviceRequest(db, { ...request, user_code_hash: await userCodeHash(exchange, user_code) }))
    );
    const verification_uri = endpointUrl(config, "/device");
    return {
      device_code,
      user_code,
      verification_uri,
      verification_uri_complete: withParameters(verification_uri, { user_code }),
      expires_in: toSeconds(DEVICE_REQUEST_LIFE),
      interval: toSeconds(POLL_INTERVAL),
    };
  },
});

/** The request that waits under this user code. */
async function waitingRequest(
  visit: Visit,
  { person }: Session,
  userCode: string,
): Promise<DeviceRequest | undefined> {
  const { db, clock } = visit.services;
  const attempt = await countAttempt(
    visit,
    [{ what: `user code ${person.id}`, most: MOST_WRONG_CODES }],
    GUESSING_PERIOD,
  );
  if (!attempt)
    throw new Refusal("rate_limited", "Too many wrong codes. Wait a quarter of an hour, then try again.");
  const request = await findDeviceRequest(db, "user_code_hash", await userCodeHash(visit, userCode));
  if (request?.decision !== null || clock.now() >= request.expires_at) return undefined;
  await db.run(attempt.withdrawal);
  return request;
}

/** Stores a code under the hash of the device's, which only the device knows. Its family is its own. */
async function codeForDevice(
  visit: Visit,
  session: Session,
  { app }: Question,
  request: DeviceRequest,
): Promise<Query> {
  const { services, call } = visit;
  const grant = { ...grantFrom(session, app, request.asked, true), claims: {} };
  const position = await positionFor(services, grant, session.lineage);
  const ttl = request.expires_at - services.clock.now();
  const { row } = await mintOpaqueToken(services, "code", grant, { position, ttl }, call.background);
  return insertToken({ ...row, hash: request.hash });
}

async function verify(
  visit: Visit,
  typedCode: string | undefined,
  { decision, shown }: Answer,
): Promise<Response> {
  const { services, call, writes } = visit;
  const { config, db } = services;
  const user_code = readUserCode(typedCode ?? "");
  const session = await currentSession(visit);
  if (!session) {
    const next = withParameters(`${config.base_path}/device`, { user_code });
    return redirect(pageUrl(config, "/sign_in", { next }));
  }
  const view = await formView(visit);
  if (typedCode === undefined) return render(config, deviceCodePage(view));
  const askAgain = (problem: string): Promise<Response> =>
    render(
      config,
      deviceCodePage({ ...view, values: { user_code: typedCode }, errors: { user_code: problem } }),
      400,
    );
  if (!user_code) return askAgain("A code has eight letters and no vowel, such as BDWP-HQPK.");

  const { person } = session;
  await writes.take(call, person.id);
  const request = await waitingRequest(visit, session, user_code);
  const app = request && (await directoryOf(services).read(call, request.client_id));
  if (!request || !app)
    return askAgain("No device is waiting with this code. Check it, or start again on the device.");
  const question = { app, person, ...request.asked };
  const fingerprint = await fingerprintOf(question, request.hash);
  if (!decision || shown !== fingerprint)
    return render(config, deviceConsentPage(view, question, user_code, fingerprint));

  const isAllowed = decision === "allow";
  const record = personRecord(
    visit,
    isAllowed ? "person.device_allowed" : "person.device_denied",
    person.id,
    {
      client_id: app.client_id,
    },
  );
  const alongside = isAllowed ? [await codeForDevice(visit, session, question, request), record] : [record];
  if (!(await decideDeviceRequest(db, request.hash, decision, call.id, alongside)))
    return askAgain("This code has just been answered elsewhere. Start again on the device.");
  lastPollsOf(services).delete(request.hash);
  return render(config, deviceDonePage(isAllowed));
}

export function deviceEndpoints(config: Config): Endpoint[] {
  if (!offersDeviceFlow(config)) return [];
  const shared = { path: "/device", statuses: [200, 303], needs: ["session"] satisfies Need[] };
  return [
    deviceAuthorizationEndpoint,
    page(config, {
      ...shared,
      method: "GET",
      summary: "Ask for a device's code, and then whether to allow it",
      query: z.object({ user_code: typed }),
      handle: (visit) => verify(visit, visit.query.user_code, {}),
    }),
    page(config, {
      ...shared,
      method: "POST",
      summary: "Take a device's code, or the person's answer",
      body: formOf({ user_code: typed, ...answerFields }),
      handle: (visit) => verify(visit, visit.body.user_code ?? "", visit.body),
    }),
  ];
}
