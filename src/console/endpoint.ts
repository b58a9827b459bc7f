import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { PACKED_HTML, SCRIPT_HASH, STYLE_HASH } from "./page.generated.ts";

// Hashes and not 'self': every other path on this host belongs to the origin.
const POLICY = [
  "default-src 'none'",
  `script-src ${SCRIPT_HASH}`,
  `style-src ${STYLE_HASH}`,
  "connect-src 'self'",
  "img-src data:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": POLICY.join("; "),
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-robots-tag": "noindex",
};

function unpackedPage(): ReadableStream {
  return new Blob([Uint8Array.fromBase64(PACKED_HTML)])
    .stream()
    .pipeThrough(new DecompressionStream("brotli"));
}

/** The page is the same for everyone and holds no data, so it needs no token. */
export const consoleEndpoint: Endpoint = endpoint({
  method: "GET",
  path: "/console",
  isPage: true,
  summary: "The operator's console: one HTML page that calls the admin routes",
  handle: async () => new Response(unpackedPage(), { headers: HEADERS }),
});
