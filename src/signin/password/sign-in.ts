import { callerNetwork } from "../../base/call.ts";
import { MINUTE } from "../../base/clock.ts";
import { Refusal } from "../../base/errors.ts";
import { logRefusal, refusalHeaders } from "../../base/problem.ts";
import { onwardFields } from "../../browser/onward.ts";
import { render } from "../../browser/pages/layout.ts";
import { signIn } from "../../browser/session.ts";
import { Setback, suspended } from "../../browser/setback.ts";
import { formOf, page, typed, type Visit } from "../../browser/visit.ts";
import type { Config } from "../../config/schema.ts";
import type { Endpoint } from "../../http/endpoint.ts";
import { type Allowance, countAttempt } from "../../people/attempts.ts";
import { changePerson } from "../../people/changes.ts";
import { ADD_ON_ADVICE, lacksAddOn } from "../../people/imported/matching.ts";
import { isImported, isRightPassword } from "../../people/passwords.ts";
import type { Person } from "../../people/person.ts";
import { emailField, LONGEST_PASSWORD } from "../../people/profile.ts";
import { findPerson, findPersonByEmail } from "../../people/table.ts";
import { hashPassword } from "../../vault/password.ts";
import { signInView } from "../choice.ts";
import { signInPage } from "../choice-page.ts";
import { recordFailure } from "../failures.ts";

const GUESS_PERIOD = 15 * MINUTE;
/** The D1 calls of a wrong guess: its count, the person, and its record. */
const GUESS_COST = 3;

/** The tight limit is by network too, so that a stranger's guesses do not at once lock the owner out. */
export function guessesAt(email: string, { call }: Visit): Allowance[] {
  return [
    { what: `password ${email} ${callerNetwork(call)}`, most: 10 },
    { what: `password ${email}`, most: 50 },
  ];
}

function tooManyGuesses(wait: string): Refusal {
  return new Refusal("rate_limited", `Too many wrong passwords. Wait ${wait}, or reset your password.`, {
    reason: "past the limit on wrong passwords",
  });
}

function wrongPassword(): Refusal {
  return new Refusal("request_invalid", "That address and password do not match. Check both and try again.", {
    reason: "wrong address or password",
  });
}

/** Puts the gateway's own hash in the place of an imported one. The password is the same, so no token ends. */
async function withOwnHash(visit: Visit, proven: Person, password: string): Promise<Person> {
  const hash = await hashPassword(password);
  const { person } = await changePerson(visit, async () => {
    const before = await findPerson(visit, proven.id);
    if (!before || before.email !== proven.email) throw wrongPassword();
    if (before.password === proven.password)
      return { before, person: { ...before, password: hash }, alongside: [] };
    // Another tab has replaced it, or else it has been reset.
    if (!(await isRightPassword(password, before.password, visit.services.passwordHashes)))
      throw wrongPassword();
    return { before, person: before, alongside: [] };
  });
  return person;
}

/** An address with no account costs the same work and is counted alike, so neither shows who has one. */
async function checkPassword(
  visit: Visit,
  provider: string,
  email: string,
  password: string,
): Promise<Response> {
  const { call, writes } = visit;
  const allowances = [
    ...guessesAt(email, visit),
    { what: `passwords from ${callerNetwork(call)}`, most: 100 },
  ];
  const attempt = await countAttempt(visit, allowances, GUESS_PERIOD);
  if (!attempt) {
    recordFailure(visit, { provider, reason: "too many wrong passwords" });
    throw tooManyGuesses("15 minutes");
  }
  const person = await findPersonByEmail(visit, email);
  const { db, passwordHashes } = visit.services;
  if (lacksAddOn(person?.password, passwordHashes)) {
    // No password was judged, so this must not count towards "too many wrong passwords".
    await db.run(attempt.withdrawal);
    throw new Setback("add_on_missing", {
      title: "This site is not set up to check your password",
      advice: "Give the reference below to whoever runs this site, or reset your password.",
      reason: ADD_ON_ADVICE,
    });
  }
  if (!(await isRightPassword(password, person?.password, passwordHashes)) || !person?.password) {
    recordFailure(visit, {
      provider,
      reason: person ? "wrong password" : "no account",
      personId: person?.id,
    });
    throw wrongPassword();
  }
  if (person.status === "suspended") {
    recordFailure(visit, { provider, reason: "suspended", personId: person.id });
    throw suspended();
  }
  await writes.take(call, person.id);
  const proven = isImported(person.password) ? await withOwnHash(visit, person, password) : person;
  return signIn(visit, proven, { provider }, { alongside: [attempt.withdrawal] });
}

async function tryPassword(
  visit: Visit,
  provider: string,
  typedEmail = "",
  password = "",
): Promise<Response> {
  const email = emailField.safeParse(typedEmail).data;
  if (!email || !password || password.length > LONGEST_PASSWORD) throw wrongPassword();
  if (visit.floods.isPast(visit.call, "password", GUESS_COST)) throw tooManyGuesses("a minute");
  return visit.floods.attempt(visit.call, { kind: "password", cost: GUESS_COST }, () =>
    checkPassword(visit, provider, email, password),
  );
}

export function passwordEndpoint(config: Config, provider: string): Endpoint {
  const path = `/${provider}/callback`;
  return page(config, {
    method: "POST",
    path,
    summary: "Sign in with an address and a password",
    body: formOf({ ...onwardFields, email: typed, password: typed }),
    statuses: [303],
    mayComeFirst: true,
    async handle(visit) {
      const { email, password } = visit.body;
      try {
        return await tryPassword(visit, provider, email, password);
      } catch (error) {
        if (!(error instanceof Refusal) || error instanceof Setback || error.isOutage) throw error;
        logRefusal(error, visit.call, config.base_path + path);
        const view = { ...(await signInView(visit)), values: { email }, problem: error.message };
        return render(config, signInPage(view), error.status, refusalHeaders(error));
      }
    },
  });
}
