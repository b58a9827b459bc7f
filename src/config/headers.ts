export const HOP_BY_HOP_HEADERS = [
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
];

/** Frameworks let these stand in for a request's method. */
export const METHOD_OVERRIDES = ["x-http-method-override", "x-http-method", "x-method-override"];

/** CGI, PHP and WSGI read `X_User`, `X.User` and `x-user` as one header. */
export function canonicalHeader(name: string): string {
  return name.toLowerCase().replace(/[^a-z0-9]/g, "-");
}

const SPEAKS_FOR_THE_GATEWAY =
  /^(x-gatehouse-|x-forwarded(-|$)|(forwarded|x-request-id|x-original-ur[li]|x-rewrite-url|proxy)$)/;

/**
 * The names under which proxies and CDNs pass on a caller's address, and libraries look for it: `X-Real-IP`,
 * `True-Client-IP`, `X-Azure-SocketIP`, `X-Envoy-External-Address`, `X-Original-Forwarded-For` and their like.
 */
const NAMES_THE_CALLER =
  /(^|-)((client|real|remote|connecting|connection|originating|user|proxyuser|socket|source|pseudo|peer)-?ip(v[46]|-?addr(ess)?)?|(client|remote|external|viewer|peer)-addr(ess)?|forwarded-for(-ip)?)$/;

/** Whether an origin would take this header as its proxy's word. Takes a canonical name. */
export function isGatewayHeader(name: string): boolean {
  return SPEAKS_FOR_THE_GATEWAY.test(name) || NAMES_THE_CALLER.test(name);
}
