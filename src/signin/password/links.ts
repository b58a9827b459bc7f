import * as z from "zod/mini";
import { onwardFields, pageUrl } from "../../browser/onward.ts";
import type { FormView } from "../../browser/pages/form.ts";
import { render } from "../../browser/pages/layout.ts";
import { personRecord, signIn } from "../../browser/session.ts";
import { fieldErrors, formOf, formView, page, typed, type Visit } from "../../browser/visit.ts";
import type { Config } from "../../config/schema.ts";
import type { Endpoint } from "../../http/endpoint.ts";
import { isDisputed } from "../../people/addresses.ts";
import { isAllowed } from "../../people/admission.ts";
import { forgetAttempts } from "../../people/attempts.ts";
import { changePerson } from "../../people/changes.ts";
import { newPerson, type Person, profileOf, withProfile } from "../../people/person.ts";
import { emailField, nameField, passwordField } from "../../people/profile.ts";
import { findPersonByEmail } from "../../people/table.ts";
import { type Ticket, useQuery } from "../../people/tickets.ts";
import { hashPassword } from "../../vault/password.ts";
import { DeadLink, findLink, type Letter, type LinkContents, mailLink, withLink } from "../mailed-links.ts";
import { askForLinkPage, choosePasswordPage, ERRANDS, type Errand, linkSentPage } from "./pages.ts";
import { guessesAt } from "./sign-in.ts";

// A password is chosen only after the mailed link is opened. So nobody can plant one on another's address.

interface Opened {
  link: Ticket<LinkContents>;
  /** There is none yet when signing up. */
  holder: Person | undefined;
}

const choice = z.object({ password: z.prefault(passwordField, ""), name: z.optional(nameField) });

function mayJoin({ services }: Visit, provider: string, email: string): boolean {
  return isAllowed(services.config.providers[provider]?.allow ?? "invited", email);
}

function isOpenByMail(person: Person): boolean {
  return person.status === "active" && !isDisputed(person);
}

async function letterFor(visit: Visit, provider: string, email: string): Promise<Letter | undefined> {
  const person = await findPersonByEmail(visit, email);
  if (person ? !isOpenByMail(person) : !mayJoin(visit, provider, email)) return undefined;
  const { id: sub } = person ?? newPerson(0, {});
  const purpose = person ? (person.password ? "reset" : "first_password") : "sign_up";
  return { sub, purpose, email, next: visit.onward.next, path: `/${provider}/link` };
}

/** The link is read after the person: where it was used since, the person has changed too, and no write goes through. */
async function open(visit: Visit, provider: string, token: string | undefined): Promise<Opened> {
  const find = (): ReturnType<typeof findLink> =>
    findLink(visit, token, ["sign_up", "first_password", "reset"]);
  const email = (await find())?.contents.email;
  const holder = email === undefined ? undefined : await findPersonByEmail(visit, email);
  const link = await find();
  const stands = holder
    ? holder.id === link?.row.sub && isOpenByMail(holder)
    : link?.contents.purpose === "sign_up" && mayJoin(visit, provider, link.contents.email);
  if (link && stands) return { link, holder };
  throw new DeadLink({
    label: "Ask for a new link",
    href: pageUrl(visit.services.config, `/${provider}/forgot`),
  });
}

async function showChoice(
  visit: Visit,
  provider: string,
  token: string,
  { link, holder }: Opened,
  shown: Pick<FormView, "values" | "errors"> = {},
): Promise<Response> {
  const { email, next, purpose } = link.contents;
  const view = { ...(await formView(visit)), ...shown, values: { ...shown.values, email } };
  const isReset = purpose === "reset";
  const asksName = !isReset && !(holder && profileOf(holder).name);
  return render(
    view.config,
    choosePasswordPage(view, { provider, token, isReset, asksName, leadsOn: next !== undefined }),
    shown.errors ? 400 : 200,
  );
}

async function setPassword(
  visit: Visit,
  provider: string,
  token: string,
  { password, name }: z.output<typeof choice>,
): Promise<Person> {
  const hash = await hashPassword(password);
  const changed = await changePerson(visit, async () => {
    const { link, holder } = await open(visit, provider, token);
    const { email } = link.contents;
    const known = holder ?? { ...newPerson(visit.services.clock.now(), { email }), id: link.row.sub };
    const person = {
      ...withProfile(known, { corrections: name ? { name } : {} }),
      email_verified: true,
      password: hash,
    };
    const alongside = [
      useQuery(visit, link),
      personRecord(visit, holder ? "person.password_set" : "person.signed_up", person.id, { provider }),
      ...(await Promise.all(guessesAt(email, visit).map((allowance) => forgetAttempts(visit, allowance)))),
    ];
    return {
      before: holder,
      person,
      ends: holder && { reason: "The person chose a new password." },
      alongside,
    };
  });
  return changed.person;
}

function errandEndpoints(config: Config, provider: string, errand: Errand): Endpoint[] {
  const path = `/${provider}/${errand}`;
  return [
    page(config, {
      method: "GET",
      path,
      summary: `Show the form "${ERRANDS[errand].title}"`,
      query: z.object(onwardFields),
      handle: async (visit) =>
        render(config, askForLinkPage(await formView(visit), provider, errand, visit.onward)),
    }),
    page(config, {
      method: "POST",
      path,
      summary: "Mail a link for choosing a password, if the address has an account or may get one",
      body: formOf({ ...onwardFields, email: typed }),
      mayComeFirst: true,
      async handle(visit) {
        const { body, onward } = visit;
        const checked = z.object({ email: z.prefault(emailField, "") }).safeParse(body);
        if (checked.error) {
          const view = { ...(await formView(visit)), values: body, errors: fieldErrors(checked.error) };
          return render(config, askForLinkPage(view, provider, errand, onward), 400);
        }
        const { email } = checked.data;
        await mailLink(visit, email, () => letterFor(visit, provider, email));
        return render(config, linkSentPage(config, path, email, onward));
      },
    }),
  ];
}

export function passwordLinkEndpoints(config: Config, provider: string): Endpoint[] {
  const path = `/${provider}/link`;
  return [
    ...errandEndpoints(config, provider, "sign_up"),
    ...errandEndpoints(config, provider, "forgot"),
    page(config, {
      method: "GET",
      path,
      summary: "Open a mailed link. This uses nothing up, since mail scanners open links too",
      query: z.object({ token: typed }),
      statuses: [200, 303],
      handle(visit) {
        const { token = "" } = visit.query;
        return withLink(visit, token, async () =>
          showChoice(visit, provider, token, await open(visit, provider, token)),
        );
      },
    }),
    page(config, {
      method: "POST",
      path,
      summary: "Use a mailed link: verify the address, set the password and sign in",
      body: formOf({ token: typed, name: typed, password: typed }),
      statuses: [303, 200],
      mayComeFirst: true,
      handle: (visit) =>
        withLink(visit, visit.body.token, async () => {
          const { token = "", name, password } = visit.body;
          const opened = await open(visit, provider, token);
          visit.onward = { next: opened.link.contents.next };
          const checked = choice.safeParse({ password, name: name?.trim() || undefined });
          if (checked.error)
            return showChoice(visit, provider, token, opened, {
              values: { name },
              errors: fieldErrors(checked.error),
            });
          return signIn(visit, await setPassword(visit, provider, token, checked.data), { provider });
        }),
    }),
  ];
}
