import type { Chores } from "../storage/chores.ts";

export const eventChores: Chores = {};
