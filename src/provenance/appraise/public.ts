export { type ReceiptResult, type ReceiptStatus, verifyActionReceipt } from './receipt.js'
