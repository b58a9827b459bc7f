/** Sent with every call: a relay reads neither the configuration nor the time. Times are in milliseconds. */
export interface Terms {
  region: string;
  /** When the call was sent. The caller takes the answer to be no newer than this. */
  now: number;
  lease: number;
  maxStaleness: number;
}
