const SMOOTHING = 0.05;

/** How long deliveries have been taking, for estimates. It starts from what a small Synapse manages. */
export class Throughput {
  private readonly seconds = { newRoom: 0.35, knownRoom: 0.05 };

  /** `alongside` counts the deliveries that were under way at the same time, this one included. */
  note(newRoom: boolean, milliseconds: number, alongside: number): void {
    const kind = newRoom ? 'newRoom' : 'knownRoom';
    this.seconds[kind] += SMOOTHING * (milliseconds / 1000 / alongside - this.seconds[kind]);
  }

  secondsFor(deliveries: number, newRooms: number): number {
    return Math.ceil(newRooms * this.seconds.newRoom + (deliveries - newRooms) * this.seconds.knownRoom);
  }
}
