export const RECEIVER = {
  receiver: {
    value: 'KEY',
    many: true,
    help: "believe only receipts signed by this key: in base64url, or the receiver's record",
  },
} as const
