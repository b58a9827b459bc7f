import { render, type VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { type Notice, Notices } from "./parts/notices.tsx";
import type { Outcome, SignedIn } from "./session.ts";
import { Shell } from "./shell.tsx";
import { SignIn } from "./sign-in.tsx";

let noticeCount = 0;

function Console(): VNode {
  const [signedIn, setSignedIn] = useState<SignedIn>();
  const [farewell, setFarewell] = useState<string>();
  // These outlive the session: revoking one's own token ends it in the middle of a countdown.
  const [notices, setNotices] = useState<Notice[]>([]);

  function signOut(why?: string): void {
    setSignedIn(undefined);
    setFarewell(why);
    if (!why) setNotices([]);
  }

  useLayoutEffect(() => {
    // The browser may keep the page for its Back button, and must not keep the token with it.
    addEventListener("pagehide", () => signOut());
  }, []);

  function announce(outcome: Outcome, now: number): void {
    const { enforced_by } = outcome;
    const wait = enforced_by ? Math.max(0, Date.parse(enforced_by) - now) : undefined;
    const notice = { ...outcome, id: ++noticeCount, wait, shownAt: performance.now() };
    setNotices((earlier) => [...earlier.slice(-2), notice]);
  }

  return (
    <>
      {signedIn ? (
        <Shell
          signedIn={signedIn}
          announce={(outcome) => announce(outcome, signedIn.now())}
          signOut={() => signOut()}
        />
      ) : (
        <SignIn farewell={farewell} onSignedIn={setSignedIn} onRefused={signOut} />
      )}
      <Notices
        notices={notices}
        dismiss={(gone) => setNotices((all) => all.filter(({ id }) => id !== gone))}
      />
    </>
  );
}

render(<Console />, document.body);
