const SMOOTHING = 0.05;
const QUICK_SMOOTHING = 0.3;

/** How long deliveries have been taking. It starts from what a small Synapse manages. */
export class Throughput {
  private readonly newRoom = { share: 0.35, took: 350 };
  private readonly knownRoom = { share: 0.05, took: 50 };

  /** `alongside` counts the deliveries that were under way at the same time, this one included. */
  note(newRoom: boolean, milliseconds: number, alongside: number): void {
    const kind = newRoom ? this.newRoom : this.knownRoom;
    kind.share += SMOOTHING * (milliseconds / 1000 / alongside - kind.share);
    kind.took += QUICK_SMOOTHING * (milliseconds - kind.took);
  }

  /** Milliseconds from the start of one delivery to its end. */
  usually(newRoom: boolean): number {
    return (newRoom ? this.newRoom : this.knownRoom).took;
  }

  secondsFor(deliveries: number, newRooms: number): number {
    return Math.ceil(newRooms * this.newRoom.share + (deliveries - newRooms) * this.knownRoom.share);
  }
}
