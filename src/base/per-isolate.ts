/** Makes one of something for each isolate, on first use. Its services do not hold it, so a proxied request never loads it. */
export function perIsolate<Services extends object, Value>(
  make: (services: Services) => Value,
): (services: Services) => Value {
  const made = new WeakMap<Services, Value>();
  return (services) => {
    const value = made.get(services) ?? make(services);
    made.set(services, value);
    return value;
  };
}
