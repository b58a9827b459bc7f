// Which headers carry addresses, and where in their values.

/** Gives a header's value with each of its addresses mapped. */
export type AddressForm = (value: string, map: (address: string) => string) => string;

const whole: AddressForm = (value, map) => map(value);

/** In these a parameter may hold brackets of its own, between quotes. */
const bracketed: AddressForm = (value, map) =>
  value.replace(/"(?:[^"\\]|\\.)*"|<([^<>]*)>/g, (match, address?: string) =>
    address === undefined ? match : `<${map(address)}>`,
  );

/** Other things stand in quotes too, so only a full URL is taken for an address. */
const quoted: AddressForm = (value, map) => value.replace(/(?<=")https?:\/\/[^"]*(?=")/gi, map);

const afterDelay: AddressForm = (value, map) =>
  value.replace(
    /^([\d.]*\s*[;,]\s*(?:url\s*=\s*)?["']?)([^"']*)/i,
    (_, lead: string, address: string) => lead + map(address),
  );

const forms = (form: AddressForm, names: string[]): [string, AddressForm][] =>
  names.map((name) => [name, form]);

export const REQUEST_ADDRESSES = new Map([
  ...forms(whole, ["referer", "destination", "content-location", "hx-current-url"]),
  ...forms(bracketed, ["link", "if"]),
]);

const RESPONSE_ADDRESSES = new Map([
  ...forms(whole, ["location", "content-location", "sourcemap", "x-sourcemap", "service-worker-allowed"]),
  ...forms(whole, ["hx-redirect", "hx-location", "hx-push-url", "hx-replace-url", "x-inertia-location"]),
  ...forms(bracketed, ["link"]),
  ...forms(afterDelay, ["refresh"]),
  ...forms(quoted, ["www-authenticate", "reporting-endpoints", "report-to"]),
]);

/**
 * Any header that is one URL counts too, such as `Operation-Location` or `X-Next-Page`. Those that say which
 * pages may read the response do not: a page on the origin's own host stays there.
 */
export function responseAddressForm(name: string, value: string): AddressForm | undefined {
  const known = RESPONSE_ADDRESSES.get(name);
  if (known || !value.startsWith("http")) return known;
  return /^https?:\/\/\S+$/.test(value) && !name.endsWith("-allow-origin") ? whole : undefined;
}
