// What a new project has, and one made by an earlier version may lack. None of it fails `--strict`.
import { asTable } from "../../config/load.ts";
import type { Config } from "../../config/schema.ts";
import type { Project } from "../project/project.ts";
import { hasRelays, relayLines } from "../project/relays.ts";
import type { Warning, Warnings } from "./warning.ts";

/** The id in Cloudflare's own examples. */
const EXAMPLE_LIMIT_ID = "1001";

const advice = (code: Warning["code"], message: string): Warning => ({ code, advice: true, message });

function* workerAdvice(project: Project): Warnings {
  const { worker, file } = project;
  if (!hasRelays(project)) {
    const lead =
      "There is no RELAY binding, so a quiet gateway's requests wait for D1, an outage of D1 stops the API, and traffic is not counted. Deploy this version first, and add these lines in a later deploy than the code: an earlier version tells no relay of a revocation.";
    yield advice("relays_missing", [lead, ...relayLines(project)].join("\n"));
  }
  if (worker.keep_names !== false) {
    yield advice(
      "names_kept",
      `The bundler names every closure as it is made, which slows each request. Set keep_names = false at the top of ${file}.`,
    );
  }
  for (const { name } of worker.ratelimits.filter(({ namespace_id }) => namespace_id === EXAMPLE_LIMIT_ID)) {
    yield advice(
      "limit_shared",
      `${name} has namespace_id ${EXAMPLE_LIMIT_ID}, as many Workers do, and shares its counters with any in the account. Choose another number.`,
    );
  }
}

/** A key that is written, even with its default, shows a decision. */
function* configAdvice({ written }: Project, config: Config): Warnings {
  const table = asTable(written) ?? {};
  if (table.require_https === undefined) {
    yield advice(
      "http_allowed",
      "Requests over plain HTTP are forwarded, tokens and all. Set require_https = true.",
    );
  }
  if (asTable(table.revocation)?.end_connections === undefined) {
    yield advice(
      "connections_outlive",
      'A revocation leaves open WebSockets and streams running. Set revocation.end_connections = "revoked".',
    );
  }
  if (table.personal_details_scope === undefined && Object.keys(config.providers).length > 0) {
    yield advice(
      "details_unscoped",
      'An app that signs a person in can read, change and erase their account. Set personal_details_scope = "account", and give that scope to the apps that should.',
    );
  }
}

export function* upgradeAdvice(project: Project, config: Config | undefined): Warnings {
  yield* workerAdvice(project);
  if (config) yield* configAdvice(project, config);
}
