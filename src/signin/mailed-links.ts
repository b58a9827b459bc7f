import { html } from "hono/html";
import { BUILT_IN_APP } from "../apps/apps.ts";
import { callerNetwork } from "../base/call.ts";
import { MINUTE } from "../base/clock.ts";
import { asRefusal, causeOf, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { countShowing } from "../browser/allowance.ts";
import { siteName } from "../browser/offer.ts";
import { nextUrl, pageUrl, redirect } from "../browser/onward.ts";
import { linkButton, render } from "../browser/pages/layout.ts";
import { currentSession } from "../browser/session.ts";
import { type Action, Setback } from "../browser/setback.ts";
import type { Visit } from "../browser/visit.ts";
import { isObject } from "../config/claims.ts";
import { endpointUrl } from "../config/schema.ts";
import type { Exchange } from "../http/endpoint.ts";
import { countAttempt } from "../people/attempts.ts";
import { findTicket, mintTicket, recallTicket, type Ticket } from "../people/tickets.ts";

const LINK_LIFE = 20 * MINUTE;
/** The D1 calls of asking for a link: its count, the person, the log's head, and the link's row. */
const MAIL_COST = 4;
/** And of opening one. */
const LINK_COST = 5;

/** Mails hold nothing that a visitor typed, so nobody can use them to send a message of their own. */
const LETTERS = {
  sign_up: ["Verify your address", "Open this link to verify your address and choose a password."],
  first_password: ["Choose your password", "Open this link to verify your address and choose a password."],
  reset: [
    "Reset your password",
    "You have an account with this address. Open this link to choose a new password.",
  ],
  new_address: ["Confirm your new address", "Open this link to make this the address of your account."],
} as const;

const FOOTNOTE =
  "The link works once, for 20 minutes. If you did not ask for it, ignore this mail: nothing changes.";

export interface LinkContents {
  purpose: keyof typeof LETTERS;
  /** Where it was sent. */
  email: string;
  next?: string | undefined;
}

export interface Letter extends LinkContents {
  /** The person, or the id that a new one will get. */
  sub: string;
  /** The page that the link opens. */
  path: string;
}

async function send(exchange: Exchange, { sub, path, ...contents }: Letter): Promise<void> {
  const { config, db, env } = exchange.services;
  const grant = {
    sub,
    client_id: BUILT_IN_APP.client_id,
    claims: { ...contents },
    terms: { scopes: [], roles: [] },
  };
  const { token, insert } = await mintTicket(exchange, "link", grant, LINK_LIFE);
  await db.batch([
    insert,
    exchange.audit({ action: "mail.requested", target: sub, details: { purpose: contents.purpose } }),
  ]);
  const link = `${endpointUrl(config, path)}?token=${token}`;
  const [subject, text] = LETTERS[contents.purpose];
  const name = siteName(config);
  try {
    await env.EMAIL?.send({
      from: { name, email: config.mail?.from ?? "" },
      to: contents.email,
      subject: `${subject} for ${name}`,
      text: `${text}\n\n${link}\n\n${FOOTNOTE}\n`,
      html: String(await html`<p>${text}</p><p><a href="${link}">${subject}</a></p><p>${FOOTNOTE}</p>`),
    });
  } catch (error) {
    // The binding's message can quote the recipient.
    const code = /^E_[A-Z_]+$/.exec(isObject(error) ? String(error.code) : "")?.[0];
    throw new Refusal("internal", `EMAIL refused the mail: ${code ?? "no code given"}`);
  }
}

/**
 * Mails a link to `email`, if `compose` finds one due. That is asked only after the response,
 * so that neither the answer nor its timing shows who has an account.
 */
export async function mailLink(
  exchange: Exchange,
  email: string,
  compose: () => Promise<Letter | undefined>,
): Promise<void> {
  const { call, floods } = exchange;
  await floods.spend(call, "mail", MAIL_COST);
  const allowances = [
    { what: `mail to ${email}`, most: 5 },
    { what: `mail from ${callerNetwork(call)}`, most: 30 },
  ];
  if (!(await countAttempt(exchange, allowances, LINK_LIFE))) {
    throw new Refusal(
      "rate_limited",
      "Several links were asked for already. Use one that came, or wait 20 minutes.",
      {
        reason: "past the limit on mails",
      },
    );
  }
  call.background.waitUntil(
    compose()
      .then((letter) => letter && send(exchange, letter))
      .catch((error: unknown) =>
        log("error", "mail_failed", { request_id: call.id, reason: causeOf(asRefusal(error)) }),
      ),
  );
}

export class DeadLink extends Setback {
  constructor(action: Action) {
    super("request_invalid", {
      title: "This link no longer works",
      advice: "A link works once, for 20 minutes. Ask for a new one.",
      reason: "the link is unknown, used, expired or revoked",
      action,
    });
  }
}

/** Runs `use`, which may find the link dead. Someone who is signed in is then led on, to the link's page if it had one. */
export async function withLink(
  visit: Visit,
  token: string | undefined,
  use: () => Promise<Response>,
): Promise<Response> {
  const { config } = visit.services;
  await countShowing(visit, "link", token, LINK_COST);
  try {
    return await use();
  } catch (error) {
    if (!(error instanceof DeadLink && (await currentSession(visit)))) throw error;
    const link = await recallTicket<LinkContents>(visit, "link", token);
    // What was sent in a form and never saved must not seem to have been.
    if (visit.call.method === "POST" && !link?.isUsed) throw error;
    if (!link || link.contents.next) return redirect(nextUrl(config, link?.contents.next));
    return render(config, {
      title: error.title,
      lead: "It has been used or has run out, but you are signed in already.",
      body: linkButton({ label: "Go to your account", href: pageUrl(config, "/account") }),
    });
  }
}

/** A link that can still be used, for one of these purposes. Looking uses nothing up. */
export async function findLink(
  exchange: Exchange,
  token: string | undefined,
  purposes: LinkContents["purpose"][],
): Promise<Ticket<LinkContents> | undefined> {
  const link = await findTicket<LinkContents>(exchange, "link", token);
  return link?.row.used_at === null && purposes.includes(link.contents.purpose) ? link : undefined;
}
