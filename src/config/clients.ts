/** The keys that let outside apps in. */
export const clientsKeys = {};
