import type { Services } from "../services.ts";

/** Makes one of something for each isolate, on first use. The services do not hold it, so a proxied request never loads it. */
export function perIsolate<Value>(make: (services: Services) => Value): (services: Services) => Value {
  const made = new WeakMap<Services, Value>();
  return (services) => {
    const value = made.get(services) ?? make(services);
    made.set(services, value);
    return value;
  };
}
