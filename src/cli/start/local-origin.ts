import type { Config } from "../../config/schema.ts";
import { isLoopback } from "../../config/values.ts";
import { isExampleAddress } from "../check/config-warnings.ts";
import { passesOrigin } from "../project/entry.ts";
import type { Project } from "../project/project.ts";

export interface OriginOptions {
  /** In place of the configured origin. */
  origin?: string;
  example?: boolean;
}

/** Where the local gateway forwards to, and what the user is told of that. */
export type LocalOrigin =
  { kind: "example"; remark: string } | { kind: "given" | "configured"; address: string; remark: string };

const HOW = "--origin URL names one to use";

export function chooseOrigin(
  { entry, file }: Project,
  config: Config | undefined,
  options: OriginOptions,
): LocalOrigin {
  const { url, binding } = config?.origin ?? {};
  const example = (why: string): LocalOrigin => ({ kind: "example", remark: `an example${why}` });
  if (passesOrigin(entry) === "yes" || (config && !url && !binding && !config.forward_auth)) {
    return { kind: "configured", address: "this Worker", remark: "its own code answers" };
  }
  if (options.origin) return { kind: "given", address: options.origin, remark: "from --origin" };
  if (options.example) return example(", as --example asks");
  if (!config) return example(`, NOT your origin, which only the Worker's code holds; ${HOW}`);
  if (binding) return example(`, NOT your binding ${binding}, which may not run here; ${HOW}`);
  if (!url)
    return { kind: "configured", address: "none", remark: "the gateway only decides, for another proxy" };
  if (isExampleAddress(new URL(url))) return example(`; set origin in ${file} to use your own`);
  const warning = isLoopback(new URL(url))
    ? ""
    : ", so requests really go there; --example keeps them on this machine";
  return { kind: "configured", address: url, remark: `as configured${warning}` };
}
