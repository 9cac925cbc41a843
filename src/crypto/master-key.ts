/** A long-term key, wherever it lives: in memory, in a TPM or in a secure element. */
export interface MasterKey {
  /** 32 bytes for Ed25519, or a compressed P-256 point of 33. */
  publicKey: Uint8Array
  /** 64 bytes. For P-256 that is ECDSA over SHA-256 of the message, as r ‖ s and not DER. */
  sign(message: Uint8Array): Promise<Uint8Array> | Uint8Array
  close?(): Promise<void> | void
}
