import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Outcome } from "../session.ts";
import { Icon } from "./icons.tsx";
import { exactly } from "./time.tsx";

export interface Notice extends Outcome {
  id: number;
  /** From `shownAt` until `enforced_by`, on the page's steady clock. */
  wait: number | undefined;
  shownAt: number;
}

const READING_TIME = 8000;

function NoticeCard({ notice, dismiss }: { notice: Notice; dismiss(): void }): VNode {
  const { done, warning, lagging, matched, enforced_by, wait = 0, shownAt } = notice;
  const [left, setLeft] = useState(wait);

  useEffect(() => {
    if (left > 0) {
      const timer = setTimeout(() => setLeft(shownAt + wait - performance.now()), 100);
      return () => clearTimeout(timer);
    }
    // The time from which a revocation holds goes in the incident's notes, so that stays.
    if (enforced_by || warning) return;
    const timer = setTimeout(dismiss, READING_TIME);
    return () => clearTimeout(timer);
  }, [left]);

  const seconds = (Math.ceil(left / 100) / 10).toFixed(1);
  return (
    <div class={`notice ${left > 0 || warning ? "warn" : "good"}`}>
      {left > 0 ? (
        <svg class="ring" viewBox="0 0 36 36" aria-hidden="true">
          <circle cx="18" cy="18" r="15" />
          <circle cx="18" cy="18" r="15" pathLength={1} stroke-dasharray={`${1 - left / wait} 1`} />
        </svg>
      ) : (
        <span class="mark">
          <Icon name="check" />
        </span>
      )}
      <div>
        <strong>{done}</strong>
        {matched !== undefined && <small>Tokens of this gateway ended: {matched}</small>}
        {left > 0 && (
          <p role="timer" aria-live="off">
            Holds everywhere in <b>{seconds} s</b>
          </p>
        )}
        {left <= 0 && enforced_by && <p>Holds everywhere since {exactly(enforced_by).slice(11)}</p>}
        {lagging && left > 0 && <p>Not yet confirmed by {lagging.join(", ")}.</p>}
        {warning && <p class="callout warn">{warning}</p>}
      </div>
      <button type="button" aria-label="Dismiss" onClick={dismiss}>
        <Icon name="cross" />
      </button>
    </div>
  );
}

export function Notices({ notices, dismiss }: { notices: Notice[]; dismiss(id: number): void }): VNode {
  return (
    <aside class="notices" aria-label="What changed" aria-live="polite">
      {notices.map((notice) => (
        <NoticeCard key={notice.id} notice={notice} dismiss={() => dismiss(notice.id)} />
      ))}
    </aside>
  );
}
