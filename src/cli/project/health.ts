import * as z from "zod";
import { causeOf } from "../../base/errors.ts";
import { innerError } from "../failure.ts";

const PATIENCE = 10_000;

const healthSchema = z.object({
  status: z.enum(["ok", "failing"]),
  faults: z.array(z.object({ problem: z.string() })),
});

/** What a gateway's health route says is wrong, or why it could not be asked. Empty when all is well. */
export async function healthProblems(url: string): Promise<string[]> {
  try {
    const response = await fetch(url, { redirect: "manual", signal: AbortSignal.timeout(PATIENCE) });
    const health = healthSchema.safeParse(await response.json().catch(() => undefined));
    if (!health.success) return [`${url} answered ${response.status}, and not as a gateway does`];
    return health.data.faults.map(({ problem }) => problem);
  } catch (error) {
    return [`${url} cannot be reached: ${causeOf(innerError(error)) || "connection failed"}`];
  }
}

/** Asks a gateway for its `base_path`, where only its code holds the configuration. Failing that, the default. */
export async function discoverBasePath(url: string): Promise<string> {
  try {
    const discovery = new URL("/.well-known/oauth-authorization-server", url);
    const response = await fetch(discovery, { redirect: "manual", signal: AbortSignal.timeout(PATIENCE) });
    const { token_endpoint } = await response.json();
    return new URL(token_endpoint).pathname.replace(/\/token$/, "");
  } catch {
    return "/auth";
  }
}
