import { callerNetwork } from "../../base/call.ts";
import { MINUTE } from "../../base/clock.ts";
import { Refusal } from "../../base/errors.ts";
import { logRefusal, refusalHeaders } from "../../base/problem.ts";
import { onwardFields } from "../../browser/onward.ts";
import { render } from "../../browser/pages/layout.ts";
import { signIn } from "../../browser/session.ts";
import { Setback } from "../../browser/setback.ts";
import { formOf, page, typed, type Visit } from "../../browser/visit.ts";
import type { Config } from "../../config/schema.ts";
import type { Endpoint } from "../../http/endpoint.ts";
import { tooManyGuesses } from "../../http/guess-limit.ts";
import { type Allowance, countAttempt } from "../../people/attempts.ts";
import { emailField, LONGEST_PASSWORD } from "../../people/profile.ts";
import { findPersonByEmail } from "../../people/table.ts";
import { verifyPassword } from "../../vault/password.ts";
import { signInView } from "../choice.ts";
import { signInPage } from "../choice-page.ts";

const GUESS_PERIOD = 15 * MINUTE;

/** The tight limit is by network too, so that a stranger's guesses do not at once lock the owner out. */
export function guessesAt(email: string, { call }: Visit): Allowance[] {
  return [
    { what: `password ${email} ${callerNetwork(call)}`, most: 10 },
    { what: `password ${email}`, most: 50 },
  ];
}

function wrongPassword(): Refusal {
  return new Refusal("request_invalid", "That address and password do not match. Check both and try again.", {
    reason: "wrong address or password",
  });
}

/** An address with no account costs the same work and is counted alike, so neither shows who has one. */
async function checkPassword(
  visit: Visit,
  provider: string,
  typedEmail = "",
  password = "",
): Promise<Response> {
  const { guesses, call } = visit;
  const email = emailField.safeParse(typedEmail).data;
  if (!email || !password || password.length > LONGEST_PASSWORD) throw wrongPassword();
  if (guesses.isLocked("password", call)) throw tooManyGuesses();
  const allowances = [
    ...guessesAt(email, visit),
    { what: `passwords from ${callerNetwork(call)}`, most: 100 },
  ];
  const attempt = await countAttempt(visit, allowances, GUESS_PERIOD);
  if (!attempt) {
    throw new Refusal("rate_limited", "Too many wrong passwords. Wait 15 minutes, or reset your password.", {
      reason: "past the limit on wrong passwords",
    });
  }
  const person = await findPersonByEmail(visit, email);
  if ((await verifyPassword(password, person?.password)) && person)
    return signIn(visit, person, provider, [attempt.withdrawal]);
  await guesses.countWrong("password", call);
  throw wrongPassword();
}

export function passwordEndpoint(config: Config, provider: string): Endpoint {
  const path = `/${provider}/callback`;
  return page(config, {
    method: "POST",
    path,
    summary: "Sign in with an address and a password",
    body: formOf({ ...onwardFields, email: typed, password: typed }),
    statuses: [303],
    async handle(visit) {
      const { email, password } = visit.body;
      try {
        return await checkPassword(visit, provider, email, password);
      } catch (error) {
        if (!(error instanceof Refusal) || error instanceof Setback || error.isOutage) throw error;
        logRefusal(error, visit.call, config.base_path + path);
        const view = { ...(await signInView(visit)), values: { email }, problem: error.message };
        return render(config, signInPage(view), error.status, refusalHeaders(error));
      }
    },
  });
}
