import { resourcesOf } from "./resources.ts";
import { type Config, wellKnownPaths } from "./schema.ts";

/** The paths outside `base_path` that the gateway answers itself, unless a route names one exactly. */
export function ownDocumentPaths(config: Config): string[] {
  const { keySet, discovery } = wellKnownPaths(config);
  const metadata = resourcesOf(config).map(({ metadataPath }) => decodeURI(metadataPath));
  return [...new Set([keySet, ...discovery, ...metadata])];
}
