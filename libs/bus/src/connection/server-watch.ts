/** Longer than NATS waits before it elects a leader, so the loss of another server moves nobody. */
export const silenceMsMax = 9500;

/** Tells when attempts have failed for so long that the server may be cut off from its peers, as it then keeps its clients. */
export class ServerWatch {
  #heardAt = 0;
  #silentSince: number | undefined;

  constructor(
    /** Moves to another server, unless `isSilent` says by then that there is no need. */
    private readonly move: (isSilent: () => boolean) => void,
  ) {}

  heard(): void {
    this.#heardAt = performance.now();
    this.#silentSince = undefined;
  }

  /** Notes the failure of an attempt that began at `sentAt`, by the monotonic clock. */
  missed(sentAt: number): void {
    this.#silentSince ??= Math.max(sentAt, this.#heardAt);
    if (this.#isSilent()) this.move(this.#isSilent);
  }

  readonly #isSilent = (): boolean =>
    this.#silentSince !== undefined && performance.now() - this.#silentSince >= silenceMsMax;
}
