export { Intake } from './intake';
export { type DataBuckets, dataBucketRoutes } from './routes';
