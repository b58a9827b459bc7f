import type { ComponentChildren, VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { ApiError } from "../api.ts";
import { useSession } from "../session.ts";
import { Failure } from "./text.tsx";

export interface Loading<Value> {
  value?: Value | undefined;
  error?: Error | undefined;
  /** The token has no right to it, so it was not asked for. */
  isClosed?: boolean;
}

/**
 * Loads when `key` changes, and on each refresh. What was loaded for a key stays on screen during a
 * refresh, and is never shown under another key.
 */
export function useLoad<Value>(key: string, load: () => Promise<Value>, isPublic = false): Loading<Value> {
  const { can, version } = useSession();
  const [state, setState] = useState<Loading<Value> & { key?: string }>({});
  const isClosed = !isPublic && !can("read");
  useEffect(() => {
    if (isClosed) return;
    let isWanted = true;
    load().then(
      (value) => isWanted && setState({ key, value }),
      (error: Error) => isWanted && setState({ key, error }),
    );
    return () => {
      isWanted = false;
    };
  }, [key, version]);
  return state.key === key ? state : { isClosed };
}

export function useGet<Value>(path: string): Loading<Value> {
  const { api } = useSession();
  return useLoad(path, () => api.get<Value>(path));
}

export function CannotLook(): VNode {
  return <p class="empty">This token cannot look. That needs the scope gatehouse:read.</p>;
}

interface LoadedProps<Value> {
  from: Loading<Value>;
  children(value: Value): ComponentChildren;
}

export function Loaded<Value>({ from: { value, error, isClosed }, children }: LoadedProps<Value>): VNode {
  if (isClosed) return <CannotLook />;
  // What is not there, such as counts on a gateway without relays, is no failure.
  if (error instanceof ApiError && error.status === 404) return <p class="empty">{error.message}</p>;
  if (error) return <Failure error={error} />;
  if (value !== undefined) return <>{children(value)}</>;
  return (
    <p class="empty" aria-busy="true">
      Loading…
    </p>
  );
}
