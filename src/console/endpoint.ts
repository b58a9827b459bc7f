import { loadConsolePage } from "../assets.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";

const POLICY = [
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
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-robots-tag": "noindex",
};

async function consolePage(): Promise<Response> {
  const { PACKED_HTML, SCRIPT_HASH, STYLE_HASH } = await loadConsolePage();
  // Hashes and not 'self': every other path on this host belongs to the origin.
  const policy = ["default-src 'none'", `script-src ${SCRIPT_HASH}`, `style-src ${STYLE_HASH}`, ...POLICY];
  const page = new Blob([Uint8Array.fromBase64(PACKED_HTML)])
    .stream()
    .pipeThrough(new DecompressionStream("brotli"));
  return new Response(page, { headers: { ...HEADERS, "content-security-policy": policy.join("; ") } });
}

/** The page is the same for everyone and holds no data, so it needs no token. */
export const consoleEndpoint: Endpoint = endpoint({
  method: "GET",
  path: "/console",
  isPage: true,
  summary: "The operator's console: one HTML page that calls the admin routes",
  handle: consolePage,
});
