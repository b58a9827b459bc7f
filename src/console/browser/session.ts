import type { ComponentChildren } from "preact";
import { useLayoutEffect } from "preact/hooks";
import type { Bearer, Enforcement, Level } from "./answers.ts";
import type { Api } from "./api.ts";

/** What came of a change. */
export interface Outcome extends Enforcement {
  done: string;
}

export interface SignedIn {
  api: Api;
  bearer: Bearer;
  /** The gateway's time, since the operator's clock may be wrong. It errs towards late. */
  now(): number;
}

export interface Session extends SignedIn {
  can(level: Level): boolean;
  /** Rises with each `refresh`, and whatever is on screen is then loaded again. */
  version: number;
  refresh(): void;
  announce(outcome: Outcome): void;
  /** Replaces the open dialog, if any. `null` closes it. */
  showDialog(dialog: ComponentChildren): void;
}

/** A page has one session at a time, and the shell draws every view again when it changes. */
export let session: Session | undefined;

/** Holds the shell's session until the shell is gone, and the bearer no longer than that. */
export function useAsSession(current: Session): void {
  session = current;
  useLayoutEffect(
    () => () => {
      session = undefined;
    },
    [],
  );
}

export function useSession(): Session {
  if (!session) throw new Error("Nobody is signed in.");
  return session;
}
