import { type App, isOutside, keepApp, sourceOf } from "../apps/apps.ts";
import { isAllowed, type Permission, recordConsent } from "../apps/consents.ts";
import { DocumentError } from "../apps/documents.ts";
import { documentUrlProblem, exclusionOf } from "../apps/outside.ts";
import { destinationOf, isRegistered } from "../apps/redirects.ts";
import { MINUTE, SECOND } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { logRefusal } from "../base/problem.ts";
import { LONGEST_NEXT, pageUrl, redirect } from "../browser/onward.ts";
import { render } from "../browser/pages/layout.ts";
import { currentSession, personRecord } from "../browser/session.ts";
import { Setback } from "../browser/setback.ts";
import { formOf, formView, page, typed, type Visit } from "../browser/visit.ts";
import { type Config, endpointUrl } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { parsed, readFields } from "../http/input.ts";
import type { Session } from "../people/sessions.ts";
import { mintTicket } from "../people/tickets.ts";
import type { Query } from "../storage/database.ts";
import { prepareRsaKeys } from "../upkeep/keys.ts";
import {
  type Asked,
  afterSignIn,
  askedAccess,
  authorization,
  prompts,
  queryOf,
  returnPath,
  withHintRead,
} from "./authorization-request.ts";
import { answerApp, cannotAnswer, mayHearUnasked, type Recipient } from "./authorization-response.ts";
import { type Answer, answerFields, fingerprintOf } from "./consent.ts";
import { consentPage } from "./consent-pages.ts";
import { directoryOf } from "./directory.ts";
import { OAuthError, refusedAs } from "./errors.ts";
import { fetchApp, isStale } from "./metadata-document.ts";
import { type Access, grantFrom, scopesWithin, writerOf } from "./person-grant.ts";
import type { CodeContents } from "./redeem.ts";

const CODE_LIFE = MINUTE;
const REPEATABLE = ["resource"];

type Authorization = Visit<Asked>;

function recipientOf({ services, query: { redirect_uri } }: Authorization, app: App | undefined): Recipient {
  if (!app) throw cannotAnswer("its client_id is not that of a registered app");
  const exclusion = exclusionOf(services.config, app);
  if (exclusion) throw cannotAnswer(exclusion);
  if (redirect_uri && isRegistered(app.redirect_uris, redirect_uri)) return { app, redirect_uri };
  throw cannotAnswer("its redirect_uri is not one that the app has registered");
}

/** The app that a request names. A document is fetched only for someone who has signed in, so strangers cause no fetch. */
async function namedApp(visit: Authorization): Promise<App | "sign in first" | undefined> {
  const { services, call, query } = visit;
  const { client_id = "" } = query;
  const isDocument = sourceOf(client_id) === "metadata_document";
  const problem = isDocument && documentUrlProblem(services.config, client_id);
  if (problem) throw cannotAnswer(problem);
  const app = await directoryOf(services).lookUp(call, client_id);
  if (!isDocument || (app && (app.blocked || !isStale(visit, app)))) return app;
  const session = await currentSession(visit);
  if (!session) return query.prompt === "none" ? app : "sign in first";
  await visit.writes.take(call, writerOf(client_id, session.person.id));
  return fetchApp(visit, client_id).catch((error: unknown) => {
    throw error instanceof DocumentError ? cannotAnswer(`its metadata document ${error.message}`) : error;
  });
}

function toSignIn({ services: { config }, query }: Authorization, session?: Session): Response {
  const next = returnPath(config, query);
  if (next.length > LONGEST_NEXT) throw cannotAnswer(`its request is longer than ${LONGEST_NEXT} characters`);
  // The age of a session at the provider is unknown, so it cannot meet a max_age.
  const isFresh =
    session !== undefined || query.max_age !== undefined || prompts(query, "login", "select_account");
  const provider =
    query.provider && Object.hasOwn(config.providers, query.provider) ? query.provider : "sign_in";
  return redirect(pageUrl(config, `/${provider}`, { next, fresh: isFresh ? "1" : undefined }));
}

function wantsNewSignIn({ services, query }: Authorization, session: Session): boolean {
  const isTooOld =
    query.max_age !== undefined &&
    services.clock.now() - session.signedInAt >= Number(query.max_age) * SECOND;
  const isAnothers = Boolean(query.hinted_sub) && query.hinted_sub !== session.person.id;
  return isTooOld || isAnothers || prompts(query, "login", "select_account");
}

async function issueCode(
  visit: Authorization,
  app: App,
  session: Session,
  access: Access,
  alongside: Query[],
): Promise<string> {
  const { services, call, query } = visit;
  const { redirect_uri, code_challenge, nonce, dpop_jkt } = query;
  await visit.writes.take(call, writerOf(app.client_id, session.person.id));
  if (app.id_token_signed_response_alg === "RS256" && access.scopes.includes("openid"))
    await prepareRsaKeys(services, call.background);
  const claims = { redirect_uri, code_challenge, nonce, dpop_jkt } satisfies CodeContents;
  const grant = { ...grantFrom(session, app, access, isOutside(app)), claims };
  const code = await refusedAs("access_denied", mintTicket(visit, "code", grant, CODE_LIFE, session.lineage));
  await services.db.batch([code.insert, ...alongside]);
  directoryOf(services).credit(call);
  return code.token;
}

/** Issues a code, once the person has allowed what needs allowing. */
async function askOrIssue(
  visit: Authorization,
  recipient: Recipient,
  session: Session,
  answer: Answer,
): Promise<Response> {
  const { services, query } = visit;
  const { config, clock, db } = services;
  const { app, redirect_uri } = recipient;
  const { person } = session;
  const { scopes: asked, audience } = askedAccess(config, app, query, redirect_uri);
  const scopes = scopesWithin(services, app, person, asked);
  const issue = async (alongside: Query[]): Promise<Response> =>
    answerApp(config, recipient, query, {
      code: await issueCode(visit, app, session, { scopes, audience }, alongside),
    });
  if (!app.consent) return issue([]);

  const destination = destinationOf(redirect_uri);
  const given = {
    client_id: app.client_id,
    destination: destination.name,
    resources: audience ?? [],
    scopes,
  };
  const permission: Permission = { ...given, person_id: person.id };
  const question = {
    app,
    person,
    scopes,
    audience,
    withheld: asked.filter((scope) => !scopes.includes(scope)),
  };
  const shown = await fingerprintOf(question, redirect_uri);
  if (answer.decision === "allow" && answer.shown === shown) {
    const record = personRecord(visit, "person.consented", person.id, given);
    return issue([recordConsent(permission, clock.now()), keepApp(app.client_id), record]);
  }
  if (!answer.decision && !prompts(query, "consent") && (await isAllowed(db, permission))) return issue([]);
  if (query.prompt === "none") throw new OAuthError("consent_required", "The person must allow this.");
  const hidden = { request: queryOf(afterSignIn(query)), shown };
  const view = await formView(visit);
  return render(
    config,
    consentPage(view, question, destination, hidden),
    200,
    new Headers({ "x-frame-options": "DENY" }),
  );
}

async function proceed(visit: Authorization, named: Recipient, answer: Answer): Promise<Response> {
  const { services, call, query } = visit;
  const { config } = services;
  if (answer.decision === "deny") throw new OAuthError("access_denied", "The person did not allow it.");
  askedAccess(config, named.app, query, named.redirect_uri);
  const session = await currentSession(visit);
  if (session && !wantsNewSignIn(visit, session))
    return askOrIssue(
      visit,
      recipientOf(visit, await directoryOf(services).confirm(call, named.app)),
      session,
      answer,
    );
  // If someone other than the hinted person has signed in, the app hears so (OpenID Connect Core, section 3.1.2.2).
  if (query.prompt === "none" || (session && query.returned))
    throw new OAuthError("login_required", "The person must sign in.");
  return toSignIn(visit, session);
}

async function authorize(visit: Authorization, answer: Answer = {}): Promise<Response> {
  const { services, call, query } = visit;
  const { config } = services;
  const app = await namedApp(visit);
  if (app === "sign in first") return toSignIn(visit);
  const recipient = recipientOf(visit, app);
  try {
    return await proceed(visit, recipient, answer);
  } catch (error) {
    // No page may be shown in answer to prompt=none, so even an outage goes to the app.
    const isAppsToHear =
      error instanceof OAuthError || (query.prompt === "none" && !(error instanceof Setback));
    if (!(error instanceof Refusal) || !isAppsToHear) throw error;
    const name = error instanceof OAuthError ? error.error : "temporarily_unavailable";
    if (!answer.decision && !(await mayHearUnasked(visit, recipient)))
      throw cannotAnswer(`its request got ${name} (${error.message})`);
    logRefusal(error, call, `${config.base_path}/authorize`);
    return answerApp(config, recipient, query, { error: name, error_description: error.message });
  }
}

export function authorizationEndpoints(config: Config): Endpoint[] {
  const shared = { path: "/authorize", repeatable: REPEATABLE };
  return [
    page(config, {
      ...shared,
      method: "GET",
      summary: "Sign a person in to an app, by the authorization code flow",
      needs: ["session", "nothing"],
      statuses: [303, 200],
      query: authorization,
      handle: async (visit) => authorize({ ...visit, query: await withHintRead(visit.query) }),
    }),
    page(config, {
      ...shared,
      method: "POST",
      summary: "Turn a posted authorization request into a GET, with which browsers send the session",
      statuses: [303],
      body: authorization,
      takesForeignForms: true,
      handle: async ({ body }) =>
        redirect(`${endpointUrl(config, shared.path)}?${queryOf(await withHintRead(body))}`),
    }),
    page(config, {
      method: "POST",
      path: "/authorize/consent",
      summary: "Take a person's answer to what an app asks for",
      needs: ["session"],
      statuses: [303, 200],
      body: formOf({ request: typed, ...answerFields }),
      handle(visit) {
        const query = parsed(authorization, readFields(visit.body.request ?? "", REPEATABLE), "request");
        return authorize({ ...visit, query }, visit.body);
      },
    }),
  ];
}
